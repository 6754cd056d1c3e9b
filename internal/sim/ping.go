package sim

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/simnet"
)

// pings has the root ping the last node once in each window.
type pings struct{ pace }

func (p pings) String() string { return fmt.Sprintf("%d pings of %d B", p.rounds, p.payload) }

func (p pings) schedule(t *trial) {
	target, random := t.nodes[len(t.nodes)-1], t.random(streamTraffic)
	unanswered := map[uint32]time.Duration{}
	var times []time.Duration
	for round := range p.rounds {
		t.at(p.start+time.Duration(round)*p.window+within(random, p.window), func() {
			if src, ok := t.address(t.root()); ok && target.lastAddress.IsValid() {
				id := pingID + uint32(round)
				unanswered[id] = t.now()
				t.root().Send(simnet.EchoRequest(src, target.lastAddress, id, p.payload))
			}
		})
	}
	t.listeners = append(t.listeners, func(at *node, packet ip6.Packet) {
		message, isICMP := packet.ICMP()
		if at != t.root() || !isICMP || len(message) != 8+p.payload || message[0] != ip6.ICMPEchoReply || t.now() > p.end() {
			return
		}
		id := binary.BigEndian.Uint32(message[4:])
		if sent, waiting := unanswered[id]; waiting {
			delete(unanswered, id)
			times = append(times, t.now()-sent)
		}
	})
	t.reports = append(t.reports, func() {
		t.sample.values[requestCount] = float64(p.rounds)
		t.sample.setRatio(endToEndDelivery, float64(len(times)), p.rounds)
		t.sample.setRoundTrips(times)
	})
}

// pingID sets these pings apart from those after a failure, which count from zero.
const pingID uint32 = 1 << 31
