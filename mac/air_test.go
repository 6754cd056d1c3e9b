package mac_test

import (
	"bytes"
	"encoding/hex"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/pcap"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const fragmentsPerPacket = 15

var networkKey = mac.Key{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}

// node counts the packets whose last fragment arrives, and passes them on if it has a next node.
type node struct {
	*mac.MAC
	next            *node
	frames, packets int
}

func (*node) Transmitted(mac.Addr, int, bool) {}
func (*node) Undelivered(mac.Addr, []byte)    {}
func (*node) RadioChanged(bool)               {}

func (n *node) Received(f *mac.Frame, _ mac.RxInfo) {
	if n.frames++; f.Payload[1] != fragmentsPerPacket-1 {
		return
	}
	if n.packets++; n.next != nil {
		n.sendFull(n.next.Ext().Addr(), 1)
	}
}

func (n *node) sendFull(dst mac.Addr, packets int) {
	for range packets {
		p := n.NewPacket(dst, mac.Data, 0)
		for fragment := range byte(fragmentsPerPacket) {
			p.AddFrame([]byte{0, fragment}, make([]byte, n.Room(dst)-2))
		}
		n.Send(p)
	}
}

// line returns nodes that each hear the one before and the one after.
func line(t *testing.T, l *loop.Loop, medium *air.Medium, count int, level uint8) []*node {
	nodes, previous := make([]*node, count), (*air.Radio)(nil)
	for i := range nodes {
		radio := medium.NewRadio()
		if previous != nil {
			medium.Link(previous, radio)
		}
		previous = radio
		env := mesh.Env{Loop: l, Store: mesh.Disk{}.Open(l), Stats: new(stats.Set), Log: slog.Default()}
		m, err := mac.New(env, radio, mac.Config{
			Channel: 26, PAN: 0xabcd, Ext: mac.ExtAddr{0: 2, 7: byte(i + 1)}, Key: &networkKey, SecurityLevel: level,
		})
		if err != nil {
			t.Fatal(err)
		}
		nodes[i] = &node{MAC: m}
		m.SetHandler(nodes[i])
	}
	l.Advance(time.Second)
	return nodes
}

func TestLossyLinkDeliversEachFrameOnce(t *testing.T) {
	l := loop.NewVirtual(1)
	medium := air.New(l, air.Config{RxLoss: 0.1})
	n := line(t, l, medium, 2, 5)
	for range 10 {
		n[0].sendFull(n[1].Ext().Addr(), 10)
		l.Advance(10 * time.Second)
	}
	if want := 100 * fragmentsPerPacket; n[1].frames != want || medium.Totals().Acks <= want {
		t.Errorf("%d frames of %d; %+v", n[1].frames, want, medium.Totals())
	}
}

func TestBurstsSurviveHiddenTerminals(t *testing.T) {
	const seeds, burst = 50, 10
	for name, start := range map[string]func(n []*node) (sink *node, packets int){
		"two senders, one receiver": func(n []*node) (*node, int) {
			n[0].sendFull(n[1].Ext().Addr(), burst)
			n[2].sendFull(n[1].Ext().Addr(), burst)
			return n[1], 2 * burst
		},
		"four hops": func(n []*node) (*node, int) {
			n[1].next, n[2].next, n[3].next = n[2], n[3], n[4]
			n[0].sendFull(n[1].Ext().Addr(), burst)
			return n[4], burst
		},
	} {
		sent, arrived, collisions := 0, 0, 0
		for seed := range uint64(seeds) {
			l := loop.NewVirtual(seed)
			medium := air.New(l, air.Config{})
			sink, packets := start(line(t, l, medium, 5, 5))
			l.Advance(time.Minute)
			sent, arrived, collisions = sent+packets, arrived+sink.packets, collisions+medium.Totals().Collisions
		}
		if collisions < seeds || arrived*100 < sent*99 {
			t.Errorf("%s: %d of %d packets arrived, with %d collisions", name, arrived, sent, collisions)
		}
	}
}

func TestTsharkDecryptsEveryLevel(t *testing.T) {
	if _, err := exec.LookPath("tshark"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("needs tshark")
	}
	var capture bytes.Buffer
	w, err := pcap.NewWriter(&capture)
	if err != nil {
		t.Fatal(err)
	}
	want := ""
	for _, level := range []uint8{1, 2, 3, 5, 6, 7} {
		l := loop.NewVirtual(1)
		medium := air.New(l, air.Config{})
		medium.Tap(func(at time.Duration, frame []byte) {
			if err := w.Write(at, frame); err != nil {
				t.Error(err)
			}
		})
		n := line(t, l, medium, 2, level)
		for _, dst := range []mac.Addr{n[1].Ext().Addr(), mac.BroadcastAddr.Addr()} {
			p := n[0].NewPacket(dst, mac.Data, 0)
			p.AddFrame([]byte("hello"))
			n[0].Send(p)
		}
		l.Advance(time.Second)
		// The FCS is right, the first key fits, and there is nothing to remark on.
		data := "1,0," + hex.EncodeToString([]byte("hello")) + ",\n"
		want += data + "1,,,\n" + data
	}
	args := strings.Fields("-r - -T fields -E separator=, -e wpan.fcs_ok -e wpan.key_number -e data.data -e _ws.expert" +
		" --disable-protocol 6lowpan --disable-protocol zbee_nwk --disable-protocol zbee_nwk_gp --disable-protocol lwm")
	tshark := exec.Command("tshark", append(args, "-o", `uat:ieee802154_keys:"`+hex.EncodeToString(networkKey[:])+`","0","No hash"`)...)
	tshark.Stdin = &capture
	out, err := tshark.Output()
	// Some versions print a flag as a word.
	if got := strings.ReplaceAll(string(out), "True", "1"); err != nil || got != want {
		t.Errorf("tshark: %v\n%s\nwant:\n%s", err, got, want)
	}
}
