package endurance

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
)

// settledLine returns a neighbour of the border router, and a node behind it.
func (s *site) settledLine() []*simnet.Node {
	near := s.add(router, s.border)
	far := s.add(leaf, near)
	s.Loop.Advance(5 * time.Minute)
	return []*simnet.Node{near, far}
}

// expectAnswers wants 9 in 10 pings answered, small and fragmented ones alike. No table that these
// floods reach has a limit above 1024, and two of one kind are counted as one.
func (s *site) expectAnswers(nodes []*simnet.Node, rounds int) {
	s.t.Helper()
	const tableLimit = 1024
	peaks, sent, lost := sizes{}, map[uint32][2]int{}, map[[2]int]int{}
	for round := range rounds {
		for i, n := range nodes {
			for _, size := range []int{16, 600} {
				s.ping(n, size, time.Second)
				sent[s.pings] = [2]int{i + 1, size}
			}
		}
		if round%10 == 9 {
			peaks.raise(sizesOf(s.border.Network))
		}
	}
	s.Loop.Advance(5 * time.Second)
	for id, kind := range sent {
		if !s.answered[id] {
			lost[kind]++
		}
	}
	for kind, n := range lost {
		if n > rounds/10 {
			s.t.Errorf("%d of %d pings of %d bytes over %d hops are lost; counters: %v", n, rounds, kind[1], kind[0], s.troubles())
		}
	}
	for field, size := range peaks {
		if size > 2*tableLimit {
			s.t.Errorf("%s has %d entries", field, size)
		}
	}
	s.t.Logf("lost by hops and size: %v; counters: %v", lost, s.troubles())
}

func (s *site) troubles() map[string]uint64 {
	counters := s.border.Stats.Values()
	for name, value := range counters {
		if value == 0 {
			delete(counters, name)
		}
	}
	return counters
}

func (s *site) expectCounted(names ...string) {
	s.t.Helper()
	for _, name := range names {
		if s.count(name) > 0 {
			return
		}
	}
	s.t.Errorf("the flood has reached no limit: none of %v has counted", names)
}

func (s *site) strayAddress() netip.Addr {
	var iid [8]byte
	binary.BigEndian.PutUint64(iid[:], s.random.Uint64())
	if iid[0]%2 == 0 { // where MHCL's addresses and Thread's locators are
		copy(iid[:], []byte{0, 0, 0, 0xff, 0xfe, 0})
	}
	return ip6.WithIID(prefix, iid)
}

func TestScanOfThePrefix(t *testing.T) {
	eachProtocol(t, func(s *site) {
		nodes := s.settledLine()
		for _, n := range nodes {
			s.ping(n, 16, 5*time.Second)
		}
		announced := s.count("rpl_tx_dio")
		s.every(2*time.Millisecond, func() { s.border.Send(simnet.EchoRequest(lanHost, s.strayAddress(), 0, 16)) })
		s.expectAnswers(nodes, 20)
		s.expectCounted("rpl_drop_no_route", "thread_address_queue_full")
		if more := s.count("rpl_tx_dio") - announced; more > 10 {
			s.t.Errorf("the scan has brought %d DIOs", more)
		}
	})
}

type deaf struct{}

func (deaf) Received([]byte, mac.RxInfo) {}
func (deaf) TransmitDone(mac.TxResult)   {}
func (deaf) RadioChanged(bool)           {}

// A stranger begins 50 packets a second and ends none, half of them under one address and half under new ones.
func TestFloodOfFragments(t *testing.T) {
	eachProtocol(t, func(s *site) {
		nodes := s.settledLine()
		stranger := s.Air.NewRadio()
		s.Air.Link(stranger, s.border.Radio)
		s.Air.Link(stranger, nodes[0].Radio)
		var tag uint16
		s.every(20*time.Millisecond, func() {
			from := mac.ExtAddr{2, 0xbb}
			if tag++; tag%2 == 0 {
				binary.BigEndian.PutUint16(from[6:], tag)
			}
			// The first 56 of 1280 bytes, of link-local UDP to MLE's port (RFC 4944, section 5.3; RFC 6282).
			payload := append(binary.BigEndian.AppendUint16([]byte{0xc5, 0x00}, tag), 0x7f, 0x33, 0xf0, 0x4d, 0x4c, 0x4d, 0x4c, 0, 0)
			frame := mac.Frame{
				Type: mac.TypeData, Version: mac.Version2006, PANCompression: true, Seq: uint8(tag), DstPAN: active.PANID(),
				Dst: s.border.Ext.Addr(), Src: from.Addr(), Payload: append(payload, make([]byte, 8)...),
			}
			stranger.SetHandler(deaf{}) // gives up a frame that still waits for the channel
			stranger.Configure(mac.RadioConfig{Channel: channel, Short: mac.NoShortAddr})
			stranger.Transmit(mac.Transmission{Frame: frame.Append(nil)})
		})
		s.expectAnswers(nodes, 30)
		s.expectCounted("sixlowpan_reassembly_full")
		s.expectCounted("sixlowpan_reassembly_sender_limit")
	})
}

// Each of these devices joins, and comes back as another one, far more often than the border router has room for.
func TestFloodOfJoins(t *testing.T) {
	eachProtocol(t, func(s *site) {
		nodes := s.settledLine()
		const devices = 12
		// Each stays about as long as it takes to join.
		stay := cmp.Or(map[string]time.Duration{"thread": 2 * time.Second, "mhcl": 20 * time.Second}[s.name], 4*time.Second)
		crowd := []*simnet.Node{s.border, nodes[0]}
		for range devices {
			n := s.add(leaf, crowd...)
			crowd = append(crowd, n)
			s.every(stay, func() { s.replace(n) })
			s.Loop.Advance(stay / devices)
		}
		s.expectAnswers(nodes, 60)
		// MHCL drops a silent child's entry so soon that its table does not fill.
		if s.name != "mhcl" {
			s.expectCounted("rpl_routes_refused", "thread_children_full")
		} else if grants := s.count("mhcl_grants"); grants < 2*routeLimit {
			s.t.Errorf("only %d devices have joined", grants)
		}
	})
}
