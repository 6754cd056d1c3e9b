package link

import (
	"bytes"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/mac"
)

func (w *world) line() (a, b, c *device) {
	a, b = w.pair()
	c = w.add(0x0c00)
	b.know(c)
	c.know(b)
	return a, b, c
}

func (d *device) sendVia(next, final *device, hops uint8, size int) []byte {
	packet := datagram(d.ip(), final.ip(), size, size)
	d.Send(packet, next.addr(), SendOptions{Mesh: Mesh{HopsLeft: hops, Origin: d.config.Short, Final: final.config.Short}})
	return packet
}

func TestMeshForwarding(t *testing.T) {
	onBothRadios(t, func(t *testing.T, w *world) {
		a, b, c := w.line()
		sleeper, _ := b.adopt(1, 300*time.Millisecond)
		var headers [][]byte
		b.onRoute = func(f *MeshFrame) {
			if h := f.Headers(); h != nil && f.Origin == a.config.Short && f.From.Ext() == a.config.Ext {
				headers = append(headers, bytes.Clone(h))
			}
		}
		for i, final := range []*device{c, sleeper} {
			packet := a.sendVia(b, final, 19, 1280)
			w.loop.Advance(2 * time.Second)
			final.expect(packet)
			if got := final.arrivals[0]; !got.Meshed || got.Src != a.addr() || got.Neighbor.Ext() != b.config.Ext {
				t.Errorf("arrived as %+v", got)
			}
			if len(headers) != i+1 || len(headers[i]) < ip6.HeaderLen || !bytes.HasPrefix(packet, headers[i]) {
				t.Errorf("the router saw %x", headers)
			}
		}
		b.expect()
	})
}

func TestMeshFramesThatGoNoFurther(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	a, b, c := w.line()
	a.sendVia(b, c, 1, 60)
	a.sendVia(b, w.add(0x1000), 5, 60)
	a.Send(datagram(a.ip(), c.ip(), 1, 60), b.addr(), SendOptions{Security: Unsecured, Mesh: Mesh{5, a.config.Short, c.config.Short}})
	w.loop.Advance(settle)
	b.expectCount("thread_mesh_hops_exceeded", 1)
	b.expectCount("thread_mesh_no_route", 1)
	b.expectCount("sixlowpan_rx_unsupported", 1)
	c.expect()

	c.radio.PowerOff()
	a.sendVia(b, c, 5, 1280)
	w.loop.Advance(5 * time.Second)
	b.expectCount("mac_tx_undelivered", 1)
	b.expectCount("thread_mesh_fragment_useless", 12)
}

// A tunnelled header must decode the same whether its identifiers come from the link or the outer header.
func TestTunnelledHeaders(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	a, b := w.pair()
	eid := ip6.WithIID(meshLocal, [8]byte{1, 2, 3, 4, 5, 6, 7, 8})
	for _, inner := range [][]byte{datagram(eid, b.ip(), 1, 60), datagram(a.ip(), b.ip(), 1, 60)} {
		packet := ip6.Finish(append(ip6.Append(nil, eid, ip6.AllNodes, ip6.ProtoIPv6, 64), inner...))
		a.Send(packet, b.addr(), SendOptions{})
		w.loop.Advance(settle)
		b.expect(packet)
	}
}

// relay returns a function that has one frame forwarded by a router.
func relay(t fataler) (forward func(), router *device) {
	w := newWorld(t, 1, air.Config{Ideal: true})
	a, b, c := w.line()
	c.Stop()
	packet := datagram(a.ip(), c.ip(), 1, 100)
	options := SendOptions{Mesh: Mesh{19, a.config.Short, c.config.Short}}
	return func() {
		a.Send(packet, b.addr(), options)
		w.loop.Advance(time.Millisecond)
	}, b
}

func TestForwardingAllocatesNothing(t *testing.T) {
	forward, router := relay(t)
	if allocations := testing.AllocsPerRun(100, forward); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
	router.expectCount("mac_tx_frames", 101)
}

func BenchmarkSendAndForward(b *testing.B) {
	forward, router := relay(b)
	b.ReportAllocs()
	for b.Loop() {
		forward()
	}
	if router.count.tx[mac.TxOK].Value() != uint64(b.N) {
		b.Error(router.nonzero())
	}
}
