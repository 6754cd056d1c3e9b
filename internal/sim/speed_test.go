package sim

import (
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/ip6"
)

// settled returns a trial whose set-up is over, for the caller to drive.
func settled(t testing.TB, scenario string) *trial {
	trial := newTrial(mustParse(t, scenario+"\ntraffic: {kind: none}").cases[0], 1)
	trial.world.Loop.Advance(trial.setup)
	return trial
}

// A full frame and its acknowledgement, by IEEE 802.15.4-2006 for 2.4 GHz.
const (
	fullFrame     = 127
	byteTime      = 32 * time.Microsecond
	meanBackoff   = 7 * 320 * time.Microsecond / 2
	assessment    = 128 * time.Microsecond
	turnaround    = 192 * time.Microsecond
	longSpacing   = 640 * time.Microsecond
	fullFrameTime = meanBackoff + assessment + turnaround + (6+fullFrame)*byteTime + turnaround + (6+5)*byteTime + longSpacing
)

func TestBulkTransferFillsTheAir(t *testing.T) {
	const size = 200 * 1232
	for _, protocol := range []string{"rpl", "thread", "pikrit"} {
		trial := settled(t, "topology: line\nnodes: 2\nprotocol: "+protocol)
		root, node, clock := trial.root(), trial.nodes[1], trial.world.Loop
		var carried, arrived int
		var end time.Duration
		trial.world.Air.Tap(func(_ time.Duration, frame []byte) {
			const longerThanAnyAnswer = 60
			if end == 0 && len(frame) > longerThanAnyAnswer {
				carried += len(frame)
			}
		})
		start := clock.Now()
		if g, isPikrit := root.Network.(*gateway.Gateway); isPikrit {
			_, _ = g.Mesh().(gateway.BulkMesh).SendBulk(2, make([]byte, size), func(n int) { arrived = n }, func(error) { end = clock.Now() })
		} else {
			// A window of four packets, as a transport would keep.
			packet := pace{payload: 1232}.datagram(root.lastAddress, node.lastAddress, clientPort, serverPort, 0)
			node.OnPacket = func(ip6.Packet) {
				if arrived += 1232; arrived == size {
					end = clock.Now()
				} else if arrived+3*1232 < size {
					root.Send(packet)
				}
			}
			for range 4 {
				root.Send(packet)
			}
		}
		clock.Advance(time.Minute)
		took := (end - start).Seconds()
		share := float64(carried) / took / (fullFrame / fullFrameTime.Seconds())
		t.Logf("%s: %.1f%% of the rate of full frames, and %.1f kb/s of data", protocol, 100*share, size*8/took/1000)
		if arrived != size || share < 0.9 || share > 1.02 {
			t.Errorf("%s: %d bytes arrived, at %.3f of the rate", protocol, arrived, share)
		}
	}
}

// BenchmarkPacketByMeshSize sends to the nearest node, so that only the tables grow and not the path. It
// reports the median time and the mean allocations of a packet; the figure for an operation is mostly set-up.
func BenchmarkPacketByMeshSize(b *testing.B) {
	// All are sent within 42 virtual seconds, before an entry of a table runs out.
	const batches, batch, interval = 25, 200, 8 * time.Millisecond
	for _, variant := range []struct{ name, settings string }{
		{"mhcl", "rpl: {mhcl: aggregate}"}, {"storing", "rpl: {mhcl: off}"}, {"non-storing", "rpl: {mode: non-storing}"},
		{"thread", "protocol: thread\nthread: {routers: 16}"},
	} {
		for _, nodes := range []int{100, 1000} {
			b.Run(fmt.Sprint(variant.name, "/", nodes), func(b *testing.B) {
				var took []time.Duration
				var allocations, known float64
				for b.Loop() {
					trial := settled(b, fmt.Sprintf("topology: grid\nnodes: 16\nleaves: %d\nstart_window: 5m\nsetup: 10m\n%s", nodes-16, variant.settings))
					root, nearest := trial.root(), trial.nodes[1]
					to := func(n *node) ip6.Packet {
						return pace{payload: 16}.datagram(root.lastAddress, n.lastAddress, clientPort, serverPort, 0)
					}
					// Thread's root learns of a node by sending to it.
					for _, other := range trial.nodes[1:] {
						other.Discard = true
						root.Send(to(other))
						trial.world.Loop.Advance(200 * time.Millisecond)
					}
					// The others would spend the time on their timers.
					for _, other := range trial.nodes[2:] {
						other.Kill()
						trial.world.Air.Unlink(other.Radio, root.Radio)
						trial.world.Air.Unlink(other.Radio, nearest.Radio)
					}
					packet := to(nearest)
					runtime.GC() // the garbage of set-up
					allocations = testing.AllocsPerRun(batches, func() {
						start := time.Now()
						for range batch {
							root.Send(packet)
							trial.world.Loop.Advance(interval)
						}
						took = append(took, time.Since(start))
					}) / batch
					if nearest.Discarded < batches*batch {
						b.Fatalf("only %d packets arrived", nearest.Discarded)
					}
					known = float64(root.Network.Status().Nodes)
				}
				slices.Sort(took)
				b.ReportMetric(float64(took[len(took)/2])/batch, "ns/packet")
				b.ReportMetric(allocations, "allocs/packet")
				b.ReportMetric(known, "known")
			})
		}
	}
}
