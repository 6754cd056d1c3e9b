package sim

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/simnet"
)

const probeSize = 16

type recoverySettings struct{ deadline, interval time.Duration }

func readRecovery(outer stack, e *experiment) recoverySettings {
	s := outer.section("recovery", "deadline", "probe_interval")
	r := recoverySettings{
		deadline: readTime(s.get("deadline"), time.Minute, time.Second, maxTime),
		interval: readTime(s.get("probe_interval"), 5*time.Second, 10*time.Millisecond, maxTime),
	}
	if r.interval > r.deadline {
		s.blame("probe_interval", "deadline").Errorf("some nodes would never be probed, as probe_interval is %s and deadline %s",
			formatTime(r.interval), formatTime(r.deadline))
	}
	if probes := float64(len(e.failuresByTime())) * float64(e.topology.nodes) * float64(max(r.deadline/r.interval, 1)); probes > maxPackets {
		outer.get("failures").Errorf("may need %.0f probes, and the limit is %d; raise probe_interval under recovery", probes, maxPackets)
	}
	return r
}

// probe follows one node after one failure.
type probe struct {
	node       *node
	address    netip.Addr
	since      time.Duration
	answered   bool
	answerTime time.Duration
}

// recoveryLog has the root ping every node at its old address after each failure, until it answers.
type recoveryLog struct {
	trial  *trial
	random *rand.Rand
	probes []*probe // by the ID in their pings

	expected, kept, cutOff int
	times                  []time.Duration
}

func newRecoveryLog(t *trial) *recoveryLog {
	l := &recoveryLog{trial: t, random: t.random(streamProbes)}
	t.listeners = append(t.listeners, l.receive)
	t.reports = append(t.reports, l.report)
	return l
}

func (l *recoveryLog) begin() {
	t, first := l.trial, len(l.probes)
	for _, n := range t.nodes[1:] {
		id := uint32(len(l.probes))
		l.probes = append(l.probes, &probe{node: n, address: n.lastAddress, since: t.now()})
		t.world.Loop.After(within(l.random, t.recovery.interval), func() { l.ping(id) })
	}
	probes := l.probes[first:]
	t.world.Loop.After(t.recovery.deadline, func() { l.judge(probes) })
}

func (l *recoveryLog) ping(id uint32) {
	t, p := l.trial, l.probes[id]
	if p.answered || !p.address.IsValid() || t.now() >= p.since+t.recovery.deadline {
		return
	}
	if src, ok := t.address(t.root()); ok && t.connected(p.node) {
		t.root().Send(simnet.EchoRequest(src, p.address, id, probeSize))
	}
	t.world.Loop.After(t.recovery.interval, func() { l.ping(id) })
}

func (l *recoveryLog) receive(at *node, packet ip6.Packet) {
	message, isICMP := packet.ICMP()
	if at != l.trial.root() || !isICMP || len(message) != 8+probeSize || message[0] != ip6.ICMPEchoReply {
		return
	}
	id := binary.BigEndian.Uint32(message[4:])
	if id >= uint32(len(l.probes)) {
		return
	}
	// An answer from a new holder of the address is none.
	if p := l.probes[id]; !p.answered && packet.Src() == p.address && p.node.holds(p.address) {
		p.answered, p.answerTime = true, l.trial.now()-p.since
	}
}

// judge counts the nodes that had an address before the failure, and have a path at its deadline.
func (l *recoveryLog) judge(probes []*probe) {
	for _, p := range probes {
		switch {
		case !p.address.IsValid() || !p.node.running():
		case !l.trial.connected(p.node):
			l.cutOff++
		default:
			l.expected++
			if !p.node.holds(p.address) {
				continue
			}
			l.kept++
			if p.answered {
				l.times = append(l.times, p.answerTime)
			}
		}
	}
}

func (l *recoveryLog) report() {
	s := l.trial.sample
	s.values[cutOffNodes] = float64(l.cutOff)
	s.setRatio(recovered, float64(len(l.times)), l.expected)
	s.setRatio(addressKept, float64(l.kept), l.expected)
	s.setRatio(recoveryTime, totalSeconds(l.times), len(l.times))
	for _, d := range l.times {
		s.values[recoveryTimeMax] = max(s.values[recoveryTimeMax], d.Seconds())
	}
}
