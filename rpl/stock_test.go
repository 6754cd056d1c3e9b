package rpl

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
)

// stockRadio makes a node pass for one of another stack, and the others look so to it: it clears brd's
// flags in the link-local messages both ways. It also notes what such a node could not take.
type stockRadio struct {
	mac.Radio
	mac.RadioHandler
	ignoresDAOs bool
	faults      []string
}

func (m *testMesh) makeStock(i int) *stockRadio {
	r := &stockRadio{}
	m.Nodes[i].Protocol = func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error) {
		r.Radio = radio
		return protocol(Config{})(env, r, self)
	}
	return r
}

// linkControl returns the RPL message in a frame that has a link-local one, compressed as brd does.
func linkControl(psdu []byte) (f mac.Frame, message []byte) {
	if f.Parse(psdu) != nil || len(f.Payload) < 9 || f.Payload[0] != 0x7a || f.Payload[2] != ip6.ProtoICMP {
		return f, nil
	}
	message = map[byte][]byte{0x33: f.Payload[3:], 0x3b: f.Payload[4:]}[f.Payload[1]]
	if message == nil || message[0] != icmpRPL {
		return f, nil
	}
	return f, message
}

// clearBits keeps the checksum right (RFC 1624).
func clearBits(message []byte, at int, bits byte) {
	sum := uint32(binary.BigEndian.Uint16(message[2:])) + uint32(message[at]&bits)<<(8*(1-at%2))
	binary.BigEndian.PutUint16(message[2:], uint16(sum+sum>>16))
	message[at] &^= bits
}

func hideFlags(message []byte) {
	if message != nil && message[1] <= codeDIO {
		clearBits(message, 4+6*int(message[1]), 0xff)
	}
}

func (r *stockRadio) SetHandler(h mac.RadioHandler) {
	r.RadioHandler = h
	r.Radio.SetHandler(r)
}

func (r *stockRadio) Transmit(tx mac.Transmission) {
	_, message := linkControl(tx.Frame)
	hideFlags(message)
	r.Radio.Transmit(tx)
}

func (r *stockRadio) Received(psdu []byte, info mac.RxInfo) {
	f, message := linkControl(psdu)
	hideFlags(message)
	if message != nil && message[1] == codeDAO {
		if dao, _ := parseDAO(message[4:], nil); len(dao.paths) != 1 || dao.paths[0].parent.IsValid() {
			r.faults = append(r.faults, "a DAO with more than one plain target")
		}
		if r.ignoresDAOs {
			clearBits(message, 5, daoWantsAck)
		}
	}
	header := f.Payload
	if header[0]&0xf8 == 0xc0 {
		if binary.BigEndian.Uint16(header)&0x7ff > 1248 {
			r.faults = append(r.faults, "a packet of over 13 frames")
		}
		header = header[4:]
	}
	if header[0]&0xe0 == 0x60 && message == nil {
		if header[1]&0xc4 != 0 {
			r.faults = append(r.faults, "a context")
		}
		if bytes.Contains(header[:min(len(header), 48)], []byte{hopOptionRPL, 4}) {
			r.faults = append(r.faults, "the RPL option")
		}
	}
	r.RadioHandler.Received(psdu, info)
}

func TestStockNodesGetNothingExtended(t *testing.T) {
	for _, name := range []string{"storing", "aggregate"} {
		m := newMesh(t, 1, air.Config{}, variants[name], 7)
		m.link(0, 1, 2, 3, 4)
		m.link(3, 5, 6)
		relay, leaf := m.makeStock(2), m.makeStock(4)
		relay.ignoresDAOs = true
		m.settle()
		for i := 1; i < 7; i++ {
			if !m.ping(0, m.address(i), 1192) {
				t.Errorf("%s: node %d does not answer", name, i)
			}
		}
		m.wantFragments(6)
		if faults := slices.Concat(relay.faults, leaf.faults); len(faults) > 0 || !m.node(3).parent().ignoresDAOs {
			t.Errorf("%s: stock nodes were sent %q; or DAOs are still repeated", name, faults)
		}
	}
}

func TestRootFragmentsForAStockRelay(t *testing.T) {
	m := newMesh(t, 1, air.Config{}, Config{Mode: NonStoring}, 4)
	m.link(0, 1, 2, 3)
	relay := m.makeStock(2)
	m.settle()
	m.node(0).routes.lookup(m.address(2)).extended = false // its DAO is not link-local, so the flag got through
	m.wantFragments(3)
	if len(relay.faults) > 0 {
		t.Errorf("the relay was sent %q", relay.faults)
	}
}

// wantFragments checks that a full packet from the LAN reaches a host whole, in two IPv6 fragments.
func (m *testMesh) wantFragments(i int) {
	m.t.Helper()
	sent := simnet.EchoRequest(lanHost, m.address(i), 1, 1232)
	m.inbox[i] = nil
	m.Nodes[0].Send(sent)
	m.run(3 * time.Second)
	var data []byte
	for _, p := range m.inbox[i] {
		if p.First().Proto != ip6.ProtoFragment || int(binary.BigEndian.Uint16(p[42:])&^7) != len(data) {
			m.t.Fatalf("got %x", p[:48])
		}
		data = append(data, p[48:]...)
	}
	if len(m.inbox[i]) != 2 || !slices.Equal(data, sent[40:]) {
		m.t.Fatalf("%d fragments with %d bytes", len(m.inbox[i]), len(data))
	}
}

func TestSubtreeKeepsItsAddressesBelowAStockRouterAndBack(t *testing.T) {
	eachStrategy(t, func(t *testing.T, root Config) {
		m := newMesh(t, 1, air.Config{}, root, 5)
		m.link(4, 0, 1, 2, 3)
		m.makeStock(4)
		before := m.settle().addresses()
		m.cut(1, 2)
		m.link(4, 2)
		m.run(time.Minute)
		m.wantAnswers(2, 3)
		m.boot(3)
		m.run(26 * time.Hour) // longer than a lease
		m.wantAnswers(2, 3)
		m.cut(4, 2)
		m.link(1, 2)
		m.run(time.Minute)
		m.wantAnswers(2, 3)
		m.run(2 * time.Minute)
		if !slices.Equal(before, m.addresses()) || m.node(0).routes.lookup(before[2]) != nil {
			t.Errorf("addresses were %v; now\n%s", before, m)
		}
	})
}
