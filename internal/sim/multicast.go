package sim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
)

var (
	simGroup   = netip.MustParseAddr("ff05::1234")
	simLANHost = netip.MustParseAddr("fd00:2::1")
)

// joinLead is how long before the first packet the listeners join.
const joinLead = 30 * time.Second

// groupTraffic has one host send a packet to a group in each window, to which a share of the nodes listens.
type groupTraffic struct {
	pace
	listening float64
	// source is the index of the sending node. The root's packets come from the LAN.
	source int
}

func readGroupTraffic(s stack, e *experiment) traffic {
	g := groupTraffic{listening: 0.1, source: s.get("source").Int(1, 1, e.topology.nodes) - 1}
	if v := s.get("listeners"); v.Given() {
		g.listening = readShare(v)
	}
	g.pace = readPace(s, e, 5*time.Second, 20)
	return g
}

func (g groupTraffic) String() string {
	text := fmt.Sprintf("%d multicasts of %d B in %s for %s", g.rounds, g.payload,
		formatTime(time.Duration(g.rounds)*g.window), formatShare(g.listening))
	if g.source > 0 {
		text += fmt.Sprintf(" from node %d", g.source+1)
	}
	return text
}

// groupLog is the multicast traffic of one trial. A packet's index in sent is its ID.
type groupLog struct {
	groupTraffic
	trial     *trial
	listeners []*node
	sent      []time.Duration
	// arrived holds a false for each delivery that is due.
	arrived    map[delivery]bool
	latencies  []time.Duration
	duplicates int

	dataFrames int
	// fragmented holds the tag of each sender's latest fragmented packet to each receiver, if it is data.
	fragmented map[[2]mac.Addr]uint16
}

type delivery struct {
	id uint32
	at *node
}

func (g groupTraffic) schedule(t *trial) {
	log := &groupLog{groupTraffic: g, trial: t, arrived: map[delivery]bool{}, fragmented: map[[2]mac.Addr]uint16{}}
	random := t.random(streamTraffic)
	order := random.Perm(len(t.nodes))
	t.at(max(0, g.start-joinLead), func() { log.join(order) })
	for round := range g.rounds {
		t.at(g.start+time.Duration(round)*g.window+within(random, g.window), log.send)
	}
	if _, readable := t.protocol.(rplProtocol); readable {
		ccm := mac.NewCCM(simKey)
		t.world.Air.Tap(func(_ time.Duration, frame []byte) { log.countFrame(frame, ccm) })
	}
	t.listeners = append(t.listeners, log.receive)
	t.reports = append(t.reports, log.report)
}

// join takes the listeners from the nodes that have a path, so that their share is the one asked for.
func (l *groupLog) join(order []int) {
	t := l.trial
	for _, i := range order {
		if n := t.nodes[i]; i != 0 && i != l.source && t.connected(n) {
			l.listeners = append(l.listeners, n)
		}
	}
	l.listeners = l.listeners[:int(math.Ceil(tidy(float64(len(l.listeners))*l.listening)))]
	for _, n := range l.listeners {
		n.Join([]mesh.Pair{{Group: simGroup}})
	}
}

// send makes a delivery due at each listener that runs, also where the source cannot send.
func (l *groupLog) send() {
	t, id := l.trial, uint32(len(l.sent))
	l.sent = append(l.sent, t.now())
	for _, n := range l.listeners {
		if n.running() {
			l.arrived[delivery{id, n}] = false
		}
	}
	src, hasAddress := simLANHost, true
	if l.source > 0 {
		src, hasAddress = t.address(t.nodes[l.source])
	}
	if hasAddress {
		t.nodes[l.source].Send(l.datagram(src, simGroup, clientPort, serverPort, id))
	}
}

func (l *groupLog) receive(at *node, p ip6.Packet) {
	t, upper := l.trial, p.Upper()
	if p.Dst() != simGroup || upper.Proto != ip6.ProtoUDP || len(p)-upper.Start != udpHeaderLen+l.payload ||
		!p.ChecksumOK(upper) || t.now() > l.end() {
		return
	}
	d := delivery{binary.BigEndian.Uint32(p[upper.Start+udpHeaderLen:]), at}
	switch arrived, due := l.arrived[d]; {
	case arrived:
		l.duplicates++
	case due:
		l.arrived[d], l.latencies = true, append(l.latencies, t.now()-l.sent[d.id])
	}
}

// countFrame reads the air as a sniffer with the key would. It knows a packet by its ports, which
// 6LoWPAN cannot shorten, and its later fragments by their tag (RFC 4944, section 5.3).
func (l *groupLog) countFrame(withFCS []byte, ccm *mac.CCM) {
	const fcsLen, fragmentMask, firstFragment, laterFragment = 2, 0xf8, 0xc0, 0xe0
	var f mac.Frame
	psdu := withFCS[:len(withFCS)-fcsLen]
	if len(l.sent) == 0 || f.Parse(psdu) != nil || f.Type != mac.TypeData {
		return
	}
	if sender, _ := f.Src.Ext(); l.trial.secured {
		psdu = bytes.Clone(psdu)
		if f.Parse(psdu) != nil || f.Open(psdu, ccm, sender) != nil {
			return
		}
	}
	if len(f.Payload) < 4 {
		return
	}
	ports := binary.BigEndian.AppendUint32(nil, clientPort<<16|serverPort)
	link, tag, isData := [2]mac.Addr{f.Src, f.Dst}, binary.BigEndian.Uint16(f.Payload[2:]), bytes.Contains(f.Payload, ports)
	switch f.Payload[0] & fragmentMask {
	case firstFragment:
		if isData {
			l.fragmented[link] = tag
		}
	case laterFragment:
		latest, known := l.fragmented[link]
		isData = known && latest == tag
	}
	if isData {
		l.dataFrames++
	}
}

func (l *groupLog) report() {
	s := l.trial.sample
	s.values[groupListeners], s.values[groupDuplicates] = float64(len(l.listeners)), float64(l.duplicates)
	s.setRatio(groupDelivery, float64(len(l.latencies)), len(l.arrived))
	s.setRatio(groupLatency, totalSeconds(l.latencies)*1000, len(l.latencies))
	if _, readable := l.trial.protocol.(rplProtocol); readable {
		s.setRatio(groupDataFrames, float64(l.dataFrames), len(l.sent))
	}
	counts := l.trial.counters()
	s.values[groupControl] = float64(counts["mld_tx_query"] + counts["mld_tx_report"] + counts["mld_tx_done"] +
		counts["mpl_tx_control"] + counts["thread_mlr_sent"])
}
