package sim

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
)

// traffic is what the hosts send.
type traffic interface {
	fmt.Stringer
	// end is when a packet that has not arrived counts as lost.
	end() time.Duration
	// schedule sets the trial's timers, listeners and reports.
	schedule(*trial)
}

func readTraffic(outer stack, e *experiment) traffic {
	s := outer.section("traffic", "kind", "start", "window", "rounds", "payload", "wait", "listeners", "source")
	kind := s.get("kind").Word("request-reply", "request-reply", "ping", "multicast", "none")
	if kind == "multicast" && isWithoutIP(e.protocol) {
		s.get("kind").Errorf("needs protocol: rpl or thread")
		return nil
	} else if kind == "multicast" {
		return readGroupTraffic(s, e)
	}
	for _, key := range []string{"listeners", "source"} {
		s.refuse(key, "kind", "needs kind: multicast")
	}
	switch kind {
	case "none":
		return nil
	case "ping":
		return pings{readPace(s, e, time.Second, 10)}
	}
	r := requestReply{readPace(s, e, time.Minute, 1), clientPort, serverPort}
	if isWithoutIP(e.protocol) {
		r.client, r.server = endpointPorts()
	}
	return r
}

const (
	udpHeaderLen = 8
	idLen        = 4
	hopLimit     = 64
	// These are outside the range that 6LoWPAN compresses, as most applications' ports are.
	clientPort = 48765
	serverPort = 45678
)

// requestReply has each node send the root one request in each window, which the root answers.
type requestReply struct {
	pace
	client, server uint16
}

// pace says when packets are sent, and how large they are.
type pace struct {
	start, window, wait time.Duration
	rounds, payload     int
}

func readPace(s stack, e *experiment, window time.Duration, rounds int) pace {
	r := pace{
		start:   readTime(s.get("start"), e.setup, 0, maxTime),
		window:  readTime(s.get("window"), window, 0, maxTime),
		wait:    readTime(s.get("wait"), 30*time.Second, time.Millisecond, maxTime),
		rounds:  s.get("rounds").Int(rounds, 1, maxPackets),
		payload: s.get("payload").Int(20, idLen, mesh.MTU-ip6.HeaderLen-udpHeaderLen),
	}
	if r.start < e.setup {
		s.get("start").Errorf("must not be before set-up ends, at %s; shorten setup too", formatTime(e.setup))
	}
	if r.rounds > maxPackets/e.topology.nodes || r.window > maxTime/time.Duration(r.rounds) {
		s.get("rounds").Errorf("makes more than the limit of %d requests or %s", maxPackets, formatTime(maxTime))
		r.rounds = 1
	}
	return r
}

func (r requestReply) String() string {
	text := fmt.Sprintf("requests of %d B within %s", r.payload, formatTime(r.window))
	if r.rounds > 1 {
		text += fmt.Sprintf(" × %d", r.rounds)
	}
	return text
}

func (r pace) end() time.Duration {
	return r.start + time.Duration(r.rounds)*r.window + r.wait
}

// exchange is one request and its reply.
type exchange struct {
	from              *node
	sent, replied     time.Duration
	arrived, answered bool
}

// requestLog is the request-reply traffic of one trial. An exchange's index is its ID in the packets.
type requestLog struct {
	requestReply
	trial               *trial
	exchanges           []exchange
	up, down, roundTrip []time.Duration
	duplicates          int
}

func (r requestReply) schedule(t *trial) {
	log, random := &requestLog{requestReply: r, trial: t}, t.random(streamTraffic)
	for round := range r.rounds {
		t.at(r.start+time.Duration(round)*r.window, func() {
			for _, n := range t.nodes[1:] {
				t.world.Loop.After(within(random, r.window), func() { log.request(n) })
			}
		})
	}
	t.listeners = append(t.listeners, log.receive)
	t.reports = append(t.reports, log.report)
}

// request counts against the mesh also where the node has no address to send from.
func (l *requestLog) request(n *node) {
	if !n.counted || !n.running() {
		return
	}
	t, id := l.trial, uint32(len(l.exchanges))
	l.exchanges = append(l.exchanges, exchange{from: n, sent: t.now()})
	if src, ok := t.address(n); ok && t.root().lastAddress.IsValid() {
		n.Send(l.datagram(src, t.root().lastAddress, l.client, l.server, id))
	}
}

func (r pace) datagram(src, dst netip.Addr, srcPort, dstPort uint16, id uint32) ip6.Packet {
	b := ip6.Append(nil, src, dst, ip6.ProtoUDP, hopLimit)
	for _, field := range [...]uint16{srcPort, dstPort, uint16(udpHeaderLen + r.payload), 0} {
		b = binary.BigEndian.AppendUint16(b, field)
	}
	b = binary.BigEndian.AppendUint32(b, id)
	return ip6.Finish(append(b, make([]byte, r.payload-idLen)...))
}

func (l *requestLog) receive(at *node, p ip6.Packet) {
	t, upper := l.trial, p.Upper()
	if upper.Proto != ip6.ProtoUDP || len(p)-upper.Start != udpHeaderLen+l.payload ||
		!at.holds(p.Dst()) || !p.ChecksumOK(upper) || t.now() > l.end() {
		return
	}
	port, id := binary.BigEndian.Uint16(p[upper.Start+2:]), binary.BigEndian.Uint32(p[upper.Start+udpHeaderLen:])
	if id >= uint32(len(l.exchanges)) {
		return
	}
	x := &l.exchanges[id]
	isRequest, isReply := port == l.server && at == t.root(), port == l.client && at == x.from
	switch {
	case isRequest && x.arrived, isReply && x.answered:
		l.duplicates++ // a second reply would be a retry
	case isRequest:
		x.arrived, x.replied = true, t.now()
		l.up = append(l.up, t.now()-x.sent)
		at.Send(l.datagram(p.Dst(), p.Src(), l.server, l.client, id))
	case isReply:
		x.answered = true
		l.down, l.roundTrip = append(l.down, t.now()-x.replied), append(l.roundTrip, t.now()-x.sent)
	}
}

func (l *requestLog) report() {
	s, requests := l.trial.sample, len(l.exchanges)
	s.values[requestCount], s.values[duplicatePackets] = float64(requests), float64(l.duplicates)
	if requests == 0 {
		return
	}
	s.setRatio(upwardDelivery, float64(len(l.up)), requests)
	// A mesh that gave the root nothing to answer must not drop out of the mean.
	s.setRatio(downwardDelivery, float64(len(l.down)), max(len(l.up), 1))
	s.setRatio(endToEndDelivery, float64(len(l.down)), requests)
	s.setRatio(upwardLatency, totalSeconds(l.up)*1000, len(l.up))
	s.setRatio(downwardLatency, totalSeconds(l.down)*1000, len(l.down))
	s.setRoundTrips(l.roundTrip)
}

func (s sample) setRoundTrips(times []time.Duration) {
	s.setRatio(roundTrip, totalSeconds(times)*1000, len(times))
	if n := len(times); n > 0 {
		slices.Sort(times)
		s.values[roundTripP95] = times[(n*95+99)/100-1].Seconds() * 1000
	}
}

func totalSeconds(times []time.Duration) (seconds float64) {
	for _, d := range times {
		seconds += d.Seconds()
	}
	return seconds
}
