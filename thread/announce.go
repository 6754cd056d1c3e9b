package thread

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/thread/internal/commission"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	// announcePeriod is how often some router of a network announces it on every channel.
	announcePeriod     = 688 * time.Second
	announceRedundancy = 8
	// announceGap leaves time for an answer to the last announcement.
	announceGap = 500 * time.Millisecond
	// trialBar keeps an announcement that led nowhere, perhaps a replay, from being followed again at once.
	trialBar = 5 * time.Minute
)

// orphanTimestamp marks the announcement of a device that has lost its network.
var orphanTimestamp = dataset.NewTimestamp(0, 0, true)

// place is where and how new a network was announced to be.
type place struct {
	channel   uint8
	pan       mac.PANID
	timestamp dataset.Timestamp
}

// announcer finds the parts of a network that a change of channel or PAN ID has left behind.
type announcer struct {
	trickle *loop.Trickle
	timer   *loop.Timer
	// due lists the channels that are yet to get an announcement.
	due []uint8

	// trial is where the node is looking for its network instead of where its dataset says, and came is
	// the channel that it has left for that.
	trial *place
	came  uint8

	failed      place
	barredUntil time.Duration
}

func isChannel(c uint16) bool { return c >= dataset.FirstChannel && c <= dataset.LastChannel }

func (n *Node) setUpAnnouncer() {
	n.announcer.timer = n.newTimer(n.announceNext)
	n.announcer.trickle = n.env.Loop.NewTrickle(func() {
		n.announceOn(channelsOf(n.datasets.Active().ChannelMask()), 0)
		n.lookForOthers()
	})
}

func (n *Node) paceAnnouncements() {
	if n.announcer.trickle.Stop(); n.routing() {
		n.announcer.trickle.Start(loop.TrickleConfig{Min: announcePeriod, Max: announcePeriod, Redundancy: announceRedundancy})
	}
}

// lookOnOtherChannels is for a node that finds itself alone: the others may have moved.
func (n *Node) lookOnOtherChannels() {
	const settling = 5 * time.Second
	own, _ := n.tuning()
	others := slices.DeleteFunc(channelsOf(n.datasets.Active().ChannelMask()), func(c uint8) bool { return c == own })
	n.announceOn(others, settling)
}

func (n *Node) announceMove(from uint8) {
	n.announceOn([]uint8{from, from, from}, announceGap+n.jitter(4*announceGap))
}

// serveAnnounceBegin lets a commissioner call devices from other channels. The pace stays this node's own.
func (n *Node) serveAnnounceBegin(r *coap.Request) {
	const maxRounds = 8
	channels := commission.Channels(r.Payload)
	rounds, counted := tlv.List(r.Payload).U8(commission.TypeCount)
	if len(channels) == 0 || !counted {
		n.refuseMalformed(r)
		return
	}
	if r.Confirmable {
		r.Respond(coap.Changed, nil)
	}
	n.announceOn(slices.Repeat(channels, int(min(rounds, maxRounds))), n.jitter(announceGap))
}

func (n *Node) announceOn(channels []uint8, delay time.Duration) {
	if n.announcer.due = channels; len(channels) > 0 {
		n.announcer.timer.Within(delay)
	}
}

func (n *Node) announceNext() {
	if due := n.announcer.due; len(due) > 0 && n.announcer.trial == nil {
		n.announce(due[0], ip6.AllNodes)
		n.announceOn(due[1:], announceGap+n.jitter(announceGap/4))
	}
}

func (n *Node) announce(on uint8, to netip.Addr) {
	channel, pan := n.tuning()
	timestamp := n.datasets.ActiveTimestamp()
	if !n.attached() {
		timestamp = orphanTimestamp
	}
	tlvs := appendSome(nil, mle.TypeActiveTimestamp, timestampBytes(timestamp)).
		Append(mle.TypeChannel, []byte{0, 0, channel}).AppendU16(mle.TypePAN, uint16(pan))
	n.sendMLE(to, mle.Announce, tlvs, link.SendOptions{Security: link.Announce, Channel: on})
}

func (n *Node) receiveAnnounce(m *message) {
	if !isChannel(m.Channel) {
		n.count.mleMalformed.Inc()
		return
	}
	told := place{channel: uint8(m.Channel), pan: mac.PANID(m.PAN), timestamp: m.ActiveTimestamp}
	age := told.timestamp.Compare(n.datasets.ActiveTimestamp())
	switch channel, pan := n.tuning(); {
	case told.channel == channel && told.pan == pan:
		if age == 0 {
			n.announcer.trickle.Consistent()
		}
	case told.timestamp == orphanTimestamp || age < 0 && n.attached():
		if n.full() && n.mayReply() {
			n.announce(told.channel, ip6.AllNodes)
			n.announce(told.channel, sixlowpan.LinkLocal(m.from))
		}
	case age > 0 || !n.attached() && !n.eligible():
		n.try(told)
	}
}

// try looks for the network where it was announced, unless the pending dataset is about to lead there.
func (n *Node) try(told place) {
	const imminent = time.Minute
	a, pending := &n.announcer, n.datasets.Pending()
	if a.trial != nil || n.stopped || told == a.failed && n.now() < a.barredUntil ||
		!pending.IsZero() && pending.Delay() < imminent && !told.timestamp.After(pending.ActiveTimestamp()) {
		return
	}
	a.came, _ = n.tuning()
	a.trial, n.search.failures = &told, 0
	n.detach("the network was announced on another channel or PAN ID")
}

// trialSucceeded tells those that stayed behind.
func (n *Node) trialSucceeded() {
	if a := &n.announcer; a.trial != nil {
		a.trial = nil
		n.configureRadio()
		n.announceMove(a.came)
	}
}

// endTrial goes back to where the dataset says, and reports whether the node was elsewhere.
func (n *Node) endTrial() bool {
	a := &n.announcer
	if a.trial == nil {
		return false
	}
	a.failed, a.barredUntil, a.trial, n.search.failures = *a.trial, n.now()+trialBar, nil, 0
	n.configureRadio()
	return true
}
