package link

import (
	"slices"
	"time"

	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// parenting lists the sleepy children that need attention, so that no event looks at all of them.
type parenting struct {
	pollers []*Neighbor // wait for an answer, oldest first
	missers []*Neighbor // did not acknowledge, and may still be listening
	timed   []*Neighbor // have mail and a CSL period
	boots   uint32      // counts the radio's starts, at which its clock may jump
}

// mailbox holds what waits for a sleepy child.
type mailbox struct {
	queue *mac.Queue
	timer *loop.Timer // for old packets and supervision

	// announced are the addresses for which the radio says that a frame is pending.
	announced [2]mac.Addr
	// pollsShort saves an entry in the radio's table. An attaching child polls with its extended address.
	pollsShort bool

	polledAt, missedAt, servedAt time.Duration
	isPoller, isMisser, isTimed  bool
}

// SetSleepy says whether the neighbour is a child whose receiver is off when idle. What waits for a child
// that wakes up is sent at once.
func (n *Neighbor) SetSleepy(sleepy bool) {
	l := n.link
	if n.removed || sleepy == n.sleepy {
		return
	}
	if n.mailbox == nil {
		n.mailbox = &mailbox{queue: mac.NewQueue(sleepyLimits, n.mailDropped), timer: l.loop.NewTimer(n.mailTimerFired)}
	}
	n.sleepy, n.mailbox.servedAt = sleepy, l.loop.Now()
	n.tend()
	l.transmitNext()
}

// Sleepy returns what SetSleepy said.
func (n *Neighbor) Sleepy() bool { return n.sleepy }

// SetSupervision makes a sleepy child get an empty frame when it has had none for so long; 0 turns that off.
func (n *Neighbor) SetSupervision(interval time.Duration) {
	n.supervision = interval
	n.tend()
}

func (n *Neighbor) expectEitherAddress() {
	if n.mailbox != nil {
		n.mailbox.pollsShort = false
		n.tend()
	}
}

func (n *Neighbor) mailDropped(p *mac.Packet, stale bool) {
	if stale {
		n.link.count.sleepyStale.Inc()
	} else {
		n.link.count.sleepyFull.Inc()
	}
	n.stats.Dropped++
	n.link.ended(p, mac.Dropped)
}

// tend brings the radio's table, the lists and the timer in line with the mailbox, after any change.
func (n *Neighbor) tend() {
	l, m := n.link, n.mailbox
	if m == nil {
		return
	}
	served := n.sleepy && !n.removed
	inFlight := n.mailInFlight()
	if !served && !inFlight {
		n.emptyMailbox()
	}
	hasMail := served && m.queue.Frames() > 0
	n.announce(hasMail)
	enlist(&l.timed, n, &m.isTimed, hasMail && n.synchronized())
	if !served {
		enlist(&l.pollers, n, &m.isPoller, false)
		enlist(&l.missers, n, &m.isMisser, false)
	}
	switch now := l.loop.Now(); {
	case hasMail && !inFlight:
		m.timer.Reset(max(m.queue.ExpireAt()-now, 0))
	case served && !hasMail && n.supervision > 0:
		m.timer.Reset(max(m.servedAt+n.supervision-now, 0))
	default:
		m.timer.Stop()
	}
}

func (n *Neighbor) mailInFlight() bool {
	f := &n.link.flight
	return (f.errand == answeringPoll || f.errand == meetingWindow) && f.to == n
}

func enlist(list *[]*Neighbor, n *Neighbor, listed *bool, wanted bool) {
	switch {
	case wanted && !*listed:
		*list = append(*list, n)
	case !wanted && *listed:
		i := slices.Index(*list, n)
		*list = slices.Delete(*list, i, i+1)
	}
	*listed = wanted
}

func (n *Neighbor) announce(hasMail bool) {
	m := n.mailbox
	var wanted [2]mac.Addr
	if hasMail && n.short != mac.NoShortAddr {
		wanted[0] = n.short.Addr()
	}
	if hasMail && !m.pollsShort {
		wanted[1] = n.ext.Addr()
	}
	for i, old := range m.announced {
		if old != wanted[i] && old != (mac.Addr{}) {
			n.link.radio.SetPending(old, false)
		}
		if old != wanted[i] && wanted[i] != (mac.Addr{}) {
			n.link.radio.SetPending(wanted[i], true)
		}
	}
	m.announced = wanted
}

// emptyMailbox drops the mail of a child that is gone, or hands that of one that is awake to the direct queue.
func (n *Neighbor) emptyMailbox() {
	l := n.link
	for _, p := range n.drain() {
		if n.removed {
			l.dropMail(p)
		} else {
			l.direct.Add(l.copyPacket(nil, p), l.loop.Now())
		}
	}
}

func (n *Neighbor) drain() (mail []*mac.Packet) {
	q, now := n.mailbox.queue, n.link.loop.Now()
	for p, _ := q.Next(now); p != nil; p, _ = q.Next(now) {
		q.Take(p, now)
		q.Abandon()
		mail = append(mail, p)
	}
	return mail
}

func (l *Link) dropMail(p *mac.Packet) {
	l.count.sleepyRemoved.Inc()
	l.ended(p, mac.Dropped)
}

func (l *Link) copyPacket(child *Neighbor, p *mac.Packet) *mac.Packet {
	copied := l.newPacket(child, p.Class(), 0, *envelopeOf(p))
	copied.CopyFrames(p)
	return copied
}

// TakeMail empties the mailbox of a child that attaches anew, and returns the data for PostMail. Control
// messages were meant for its earlier life, and are dropped.
func (n *Neighbor) TakeMail() (data []*mac.Packet) {
	if n.mailbox == nil || n.mailInFlight() {
		return nil
	}
	for _, p := range n.drain() {
		if p.Class() == mac.Data {
			data = append(data, p)
		} else {
			n.link.dropMail(p)
		}
	}
	n.tend()
	return data
}

// PostMail queues what TakeMail returned, each packet from its first frame. The neighbour must have the
// addresses that it had then.
func (n *Neighbor) PostMail(data []*mac.Packet) {
	var child *Neighbor
	if n.sleepy {
		child = n
	}
	for _, p := range data {
		n.link.enqueue(child, n.link.copyPacket(child, p))
	}
}

func (n *Neighbor) mailTimerFired() {
	l, m := n.link, n.mailbox
	if m.queue.Frames() > 0 {
		m.queue.Expire(l.loop.Now())
		n.tend()
		return
	}
	l.count.supervisions.Inc()
	m.servedAt = l.loop.Now()
	p := l.newPacket(n, mac.Control, 0, l.emptyEnvelope(n))
	p.AddFrame()
	l.enqueue(n, p)
}

func (l *Link) emptyEnvelope(n *Neighbor) envelope {
	if n.mailbox.pollsShort || n.synchronized() {
		return envelope{src: l.ownAddr(), dst: n.Addr()}
	}
	return envelope{src: l.config.Ext.Addr(), dst: n.ext.Addr()}
}

// polled takes an authentic data request.
func (n *Neighbor) polled(f *mac.Frame, info mac.RxInfo) {
	l, m := n.link, n.mailbox
	l.count.polls.Inc()
	n.failures = 0
	if !n.sleepy {
		return
	}
	_, m.pollsShort = f.Src.Short()
	// A child that was not promised a frame has gone back to sleep.
	if info.AckedPending {
		m.polledAt = l.loop.Now()
		enlist(&l.pollers, n, &m.isPoller, true)
	}
	n.tend()
	l.transmitNext()
}

// answerPoll sends a child its next frame, or an empty one that lets it sleep.
func (l *Link) answerPoll() bool {
	for len(l.pollers) > 0 {
		n := l.pollers[0]
		enlist(&l.pollers, n, &n.mailbox.isPoller, false)
		if l.loop.Now()-n.mailbox.polledAt < pollWindow {
			n.sendMail(answeringPoll, mac.Transmission{Retries: polledRetries})
			return true
		}
		l.count.pollsLate.Inc()
	}
	return false
}

func (n *Neighbor) sendMail(why errand, tx mac.Transmission) {
	l, q, now := n.link, n.mailbox.queue, n.link.loop.Now()
	empty := l.emptyEnvelope(n)
	p, _ := q.Next(now)
	e := &empty
	if p != nil {
		q.Take(p, now)
		e = envelopeOf(p)
	}
	f := l.header(e)
	f.FramePending = q.Frames() > 1
	if n.synchronized() && e.security == Secured {
		// Its enhanced acknowledgement tells the child's phase anew. Table 7-2 gives two extended addresses
		// one PAN ID without the bit.
		_, shortSrc := f.Src.Short()
		_, shortDst := f.Dst.Short()
		f.Version, f.PANCompression = mac.Version2015, f.PANCompression && (shortSrc || shortDst)
	}
	l.flight = flight{errand: why, to: n, packet: p, frame: f}
	n.mailbox.timer.Stop()
	l.launch(tx)
}

// mailDone reports whether the frame was acknowledged or ran out of attempts.
func (n *Neighbor) mailDone(f *flight, status mac.TxStatus) bool {
	l, m, p := n.link, n.mailbox, f.packet
	if status == mac.TxOK {
		m.servedAt, n.csl.misses = l.loop.Now(), 0
	}
	switch {
	case p == nil:
		return status == mac.TxOK
	case status == mac.TxOK:
		l.advance(m.queue, p)
		return true
	case status == mac.TxNoAck && f.errand == meetingWindow:
		n.missedWindow()
	case status == mac.TxNoAck && p.Missed() == polledRounds:
		n.stats.Dropped++
		l.abandon(m.queue, p, mac.Unacknowledged)
		return true
	}
	m.queue.Retry(0)
	m.missedAt = l.loop.Now()
	enlist(&l.missers, n, &m.isMisser, true)
	return false
}

// broadcastOverheard gives a new counter to the frames of children that are still waiting for them. Such a
// child has now seen a higher one, and would acknowledge the old frame but drop it.
func (l *Link) broadcastOverheard() {
	for _, n := range l.missers {
		if n.mailbox.isMisser = false; l.loop.Now()-n.mailbox.missedAt < pollWindow {
			n.lastSent = 0
		}
	}
	clear(l.missers)
	l.missers = l.missers[:0]
}
