package mac

import "github.com/brd-mesh/brd/internal/stats"

// Room returns how many bytes of payload fit in a frame to dst.
func (m *MAC) Room(dst Addr) int {
	var header [MaxFrame]byte
	f := m.frameTo(dst)
	return MaxFrame - len(f.appendHeader(header[:0])) - MICSize(m.level)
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
	return m.queue.newPacket(dst, class, flow)
}

// Send queues a packet, or counts why not and returns false. Either way p must not be used again.
func (m *MAC) Send(p *Packet) bool {
	if reason := m.refusal(p); reason != nil {
		reason.Inc()
		m.queue.release(p)
		return false
	}
	queued := m.queue.add(p, m.loop.Now())
	m.transmitNext()
	return queued
}

func (m *MAC) refusal(p *Packet) *stats.Counter {
	switch {
	case p.dst == Addr{} || p.class >= classCount || p.unsent() == 0 || !p.fits(m.Room(p.dst)):
		return m.count.txInvalid
	case p.unsent() > frameLimits[p.class]:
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
	p, resumeAt := m.queue.next(now)
	if p == nil {
		if resumeAt != never {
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
	m.queue.take(p, now)
	m.radio.Transmit(Transmission{Frame: m.encode(p)})
}

// encode builds the frame anew for each attempt: a broadcast may have come between, and then the
// receiver would take the earlier frame counter for a replay.
func (m *MAC) encode(p *Packet) []byte {
	f := m.frameTo(p.dst)
	f.Seq, f.Payload = p.progress.seq, p.payload(p.sent)
	if m.ccm == nil {
		return f.Append(m.outgoing[:0])
	}
	f.Security.Counter = m.counter.Take()
	m.logIfExhausted()
	return f.appendSealed(m.outgoing[:0], m.ccm, m.ext)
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
	m.queue.advance()
	if !dst.IsBroadcast() {
		m.sequencer.acknowledged(dst, m.loop.Now())
		m.handler.Transmitted(dst, attempts, true)
	}
}

func (m *MAC) frameUnacknowledged(p *Packet) {
	if p.progress.attempts++; p.progress.attempts < maxAttempts {
		m.retryAfterPause(p.progress.attempts)
		return
	}
	m.count.txUndelivered.Inc()
	m.queue.abandon()
	m.handler.Transmitted(p.dst, maxAttempts, false)
	m.handler.Undelivered(p.dst, p.original)
	m.queue.release(p)
}

func (m *MAC) frameDeferred(p *Packet) {
	if p.progress.deferrals++; p.progress.deferrals < maxDeferrals {
		m.retryAfterPause(p.progress.deferrals)
		return
	}
	m.count.txDeferredOut.Inc()
	m.queue.abandon()
	m.queue.release(p)
}

func (m *MAC) retryAfterPause(failures int) {
	window := firstRetryWindow
	for range failures - 1 {
		window = min(window*retryWindowGrowth, maxRetryWindow)
	}
	m.queue.retry(m.loop.Now() + m.loop.Between(window/2, window))
}
