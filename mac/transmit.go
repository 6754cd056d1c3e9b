package mac

import (
	"time"

	"github.com/brd-mesh/brd/internal/stats"
)

// Room returns how many bytes of payload fit in a frame to dst.
func (m *MAC) Room(dst Addr) int {
	f := m.frameTo(dst)
	return f.Room()
}

// frameTo has the one form that RIOT and Contiki-NG both take and answer.
func (m *MAC) frameTo(dst Addr) Frame {
	return Frame{
		Type: TypeData, Version: Version2006, AckRequest: !dst.IsBroadcast(), PANCompression: true,
		DstPAN: m.pan, Dst: dst, SrcPAN: m.pan, Src: m.ext.Addr(), Security: Security{Level: m.level},
	}
}

// NewPacket returns an empty packet for a neighbour, or for BroadcastAddr. Packets with the same dst,
// class and flow keep their order; different flows share the link fairly.
func (m *MAC) NewPacket(dst Addr, class Class, flow uint32) *Packet {
	return m.queue.NewPacket(dst, class, flow)
}

// Send queues a packet, or counts why not and returns false. Either way p must not be used again.
func (m *MAC) Send(p *Packet) bool {
	if reason := m.refusal(p); reason != nil {
		reason.Inc()
		m.queue.Release(p)
		return false
	}
	queued := m.queue.Add(p, m.loop.Now())
	m.transmitNext()
	return queued
}

func (m *MAC) refusal(p *Packet) *stats.Counter {
	switch {
	case p.dst == Addr{} || p.class >= classCount || p.Unsent() == 0 || !p.fits(m.Room(p.dst)):
		return m.count.txInvalid
	case p.Unsent() > frameLimits[p.class]:
		return m.count.txQueueFull
	case !m.radioUp || m.stopped:
		return m.count.txRadioDown
	case m.counter != nil && m.counter.exhausted():
		return m.count.txCounterExhausted
	}
	return nil
}

// transmitNext gives the radio a frame, if it can take one and one is ready.
func (m *MAC) transmitNext() {
	if m.queue.taken != nil || !m.radioUp {
		return
	}
	now := m.loop.Now()
	p, resumeAt := m.queue.Next(now)
	if p == nil {
		if resumeAt != Never {
			m.resume.Reset(resumeAt - now)
		}
		return
	}
	if !m.counterReady() {
		return
	}
	if !p.progress.begun {
		p.progress.seq = m.sequencer.next(p.dst, now)
	}
	m.queue.Take(p, now)
	m.radio.Transmit(Transmission{Frame: m.encode(p)})
}

// encode builds the frame anew for each attempt: a broadcast may have come between, and then the
// receiver would take the earlier frame counter for a replay.
func (m *MAC) encode(p *Packet) []byte {
	f := m.frameTo(p.dst)
	f.Seq, f.Payload = p.progress.seq, p.Payload()
	if m.ccm == nil {
		return f.Append(m.outgoing[:0])
	}
	f.Security.Counter = m.counter.Take()
	m.logIfExhausted()
	return f.AppendSealed(m.outgoing[:0], m.ccm, m.ext)
}

func (m *MAC) counterReady() bool {
	if m.counter == nil {
		return true
	}
	waits := !m.counter.Available()
	if waits && !m.waitsForStore && !m.counter.exhausted() {
		m.count.txCounterWaits.Inc()
	}
	m.waitsForStore = waits
	return !waits
}

func (m *MAC) logIfExhausted() {
	if m.counter.exhausted() {
		m.log.Error("the frame counter is used up: nothing can be sent until the network gets a new key")
	}
}

func (m *MAC) transmitDone(status TxStatus) {
	p := m.queue.taken
	if p == nil {
		return // meant for the radio's previous handler
	}
	switch status {
	case TxOK:
		m.count.txOK.Inc()
		m.frameSent(p)
	case TxNoAck:
		m.count.txNoAck.Inc()
		m.frameUnacknowledged(p)
	case TxChannelBusy:
		m.count.txChannelBusy.Inc()
		m.frameDeferred(p)
	default:
		m.count.txAborted.Inc()
		m.frameDeferred(p)
	}
	m.transmitNext()
}

func (m *MAC) frameSent(p *Packet) {
	dst, attempts := p.dst, p.progress.attempts+1
	m.queue.Advance()
	if !dst.IsBroadcast() {
		m.sequencer.acknowledged(dst, m.loop.Now())
		m.handler.Transmitted(dst, attempts, true)
	}
}

func (m *MAC) frameUnacknowledged(p *Packet) {
	if attempts := p.Missed(); attempts < maxAttempts {
		m.retryAfterPause(attempts)
		return
	}
	m.count.txUndelivered.Inc()
	m.queue.Abandon()
	m.handler.Transmitted(p.dst, maxAttempts, false)
	m.handler.Undelivered(p.dst, p.original)
	m.queue.Release(p)
}

func (m *MAC) frameDeferred(p *Packet) {
	if deferrals := p.Deferred(); deferrals < maxDeferrals {
		m.retryAfterPause(deferrals)
		return
	}
	m.count.txDeferredOut.Inc()
	m.queue.Abandon()
	m.queue.Release(p)
}

func (m *MAC) retryAfterPause(failures int) {
	window := RetryWindow(failures)
	m.queue.Retry(m.loop.Now() + m.loop.Between(window/2, window))
}

// RetryWindow returns the longest pause before a frame that has failed so often is repeated.
func RetryWindow(failures int) time.Duration {
	window := firstRetryWindow
	for range failures - 1 {
		window = min(window*retryWindowGrowth, maxRetryWindow)
	}
	return window
}
