package mdns

import (
	"hash/crc64"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/loop"
)

const (
	// The pace keeps a thousand services from overrunning the socket buffers of other hosts.
	packetGap, packetBurst = 2 * time.Millisecond, 32
	// A short reply, such as the defence of a name, goes before anything else.
	shortReply = 16
	// maxGoodbyes is more than there are records in practice.
	maxGoodbyes = 8 * maxClaims
)

// outbox is what waits to be sent. Packets are made as they leave, so they are full and never stale.
type outbox struct {
	timer     *loop.Timer
	pace      *loop.Limiter
	replies   []*reply
	probes    []*Claim
	questions []dns.Question
	// news are records to announce, or to say goodbye for if they are withdrawn by then.
	news [families][]*record
}

func (o *outbox) clear() {
	for f, news := range o.news {
		for _, r := range news {
			r.announcing[f] = false
		}
	}
	o.timer.Stop()
	*o = outbox{timer: o.timer, pace: o.pace}
}

func (e *Engine) queueReply(r *reply) {
	switch {
	case len(r.records) == 0:
	case len(e.out.replies) == maxReplies:
		e.count.repliesFull.Inc()
	default:
		e.out.replies = append(e.out.replies, r)
		e.out.timer.Within(r.due - e.loop.Now())
	}
}

func (e *Engine) queueProbe(c *Claim) {
	e.out.probes = append(e.out.probes, c)
	e.out.timer.Within(0)
}

func (e *Engine) announce(r *record) {
	for f := range families {
		if e.uses(f) && !r.announcing[f] {
			r.announcing[f], e.out.news[f] = true, append(e.out.news[f], r)
			e.out.timer.Within(0)
		}
	}
}

func (e *Engine) goodbye(r *record) {
	if len(e.out.news[ipv6])+len(e.out.news[ipv4]) < maxGoodbyes {
		r.farewell = true
		e.announce(r)
	} else {
		e.count.repliesFull.Inc()
	}
}

func (e *Engine) pump() {
	o := &e.out
	for o.pace.Wait() == 0 {
		if !e.sendNext() {
			for _, r := range o.replies {
				o.timer.Within(r.due - e.loop.Now())
			}
			return
		}
	}
	o.timer.Reset(o.pace.Wait() + packetBurst/4*packetGap) // several packets to a wake-up
}

// sendNext reports whether anything was due.
func (e *Engine) sendNext() bool {
	o := &e.out
	var shortest *reply
	for _, r := range o.replies {
		if r.due <= e.loop.Now() && (shortest == nil || len(r.records) < len(shortest.records)) {
			shortest = r
		}
	}
	switch {
	case shortest != nil && len(shortest.records) <= shortReply:
		e.sendReply(shortest)
	case len(o.questions) > 0 || len(o.probes) > 0:
		e.sendQuery()
	case len(o.news[ipv4]) > len(o.news[ipv6]):
		e.sendNews(ipv4)
	case len(o.news[ipv6]) > 0:
		e.sendNews(ipv6)
	case shortest != nil:
		e.sendReply(shortest)
	default:
		return false
	}
	return true
}

func (e *Engine) sendReply(r *reply) {
	e.transmit(r.to, e.replyPacket(r).bytes())
	if len(r.records) == 0 {
		e.out.replies = slices.DeleteFunc(e.out.replies, func(other *reply) bool { return other == r })
	}
}

// sendQuery never asks for unicast replies, which might go to another program (RFC 6762, section 15.1).
func (e *Engine) sendQuery() {
	o, p := &e.out, newQuery()
	for len(o.questions) > 0 && p.addQuestion(o.questions[0], nil) {
		o.questions = rest(o.questions)
	}
	for asking := len(p.Question) > 0; !asking && len(o.probes) > 0; o.probes = rest(o.probes) {
		if c := o.probes[0]; c.probeDue {
			if !p.addQuestion(dns.Question{Name: c.name, Qtype: dns.TypeANY, Qclass: dns.ClassINET}, c.unique()) {
				break
			}
			c.probeSent()
		}
	}
	message := p.bytes()
	for f := range families {
		if e.uses(f) {
			e.transmit(Peer{Addr: groups[f]}, message)
		}
	}
}

func (e *Engine) sendNews(f family) {
	p := newResponse()
	for news := &e.out.news[f]; len(*news) > 0; *news = rest(*news) {
		r := (*news)[0]
		wanted := r.users > 0 || r.farewell && e.records.byID[r.id] == nil
		if wanted && !p.addAnswer(r, nil) {
			break
		}
		r.announcing[f], r.multicast[f] = false, e.loop.Now()
	}
	e.transmit(Peer{Addr: groups[f]}, p.bytes())
}

// rest drops a queue's head, and lets go of its memory at the end.
func rest[T any](queue []T) []T {
	if len(queue) == 1 {
		return nil
	}
	return queue[1:]
}

func (e *Engine) transmit(to Peer, message []byte) {
	if message == nil {
		return
	}
	if to.Addr.Addr().IsMulticast() {
		e.echoes[e.nextEcho] = crc64.Checksum(message, echoTable)
		e.nextEcho++
	}
	e.out.pace.Allow()
	e.count.sent.Inc()
	e.send(to, message)
}
