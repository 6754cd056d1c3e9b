package air

import "time"

// antenna is what a radio sends and hears at this instant.
type antenna struct {
	signal  *frame
	hearers []*Radio // of signal; fixed at its start, so that links may change meanwhile

	heard     int           // signals
	receiving *Radio        // the sender of the one signal that is whole so far
	clearFrom time.Duration // when an assessment no longer overlaps the last signal
}

// transmitterOn covers the turnaround too, in which a radio is already deaf.
func (r *Radio) transmitterOn() bool {
	return r.phase == turningAround || r.phase == sending || r.ackStep.pending
}

func (r *Radio) channelClear() bool {
	return r.heard == 0 && !r.ackStep.pending && r.medium.timeline.now() >= r.clearFrom
}

// findHearers draws the transmit loss.
func (r *Radio) findHearers(f *frame) {
	r.hearers = r.hearers[:0]
	if r.medium.chance(r.medium.config.TxLoss) {
		return
	}
	for _, other := range r.inRange {
		if other.channel() == f.channel {
			r.hearers = append(r.hearers, other)
			other.scan.peak = max(other.scan.peak, other.rssiOf(r))
		}
	}
}

func (r *Radio) beginSignal(f *frame) {
	r.signal, r.receiving = f, nil
	r.findHearers(f)
	for _, other := range r.hearers {
		other.receiving = nil
		if other.heard == 0 && other.awake() && !other.transmitterOn() {
			other.receiving = r
		}
		other.heard++
	}
}

// endSignal completes the frame for those who could follow it.
func (r *Radio) endSignal() {
	m, f := r.medium, r.signal
	m.record(f)
	for _, other := range r.hearers {
		switch {
		case !other.wants(f):
		case other.receiving != r || other.transmitterOn():
			m.totals.Collisions++
		case !m.chance(m.config.RxLoss):
			other.accept(f, r)
		}
	}
	r.dropSignal()
	m.deliver(f.psdu)
}

// dropSignal takes the radio's signal, if any, off the air.
func (r *Radio) dropSignal() {
	if r.signal == nil {
		return
	}
	r.signal = nil
	clearFrom := r.medium.timeline.now() + ccaTime
	r.clearFrom = clearFrom
	for _, other := range r.hearers {
		other.heard--
		other.receiving, other.clearFrom = nil, clearFrom
	}
}

// exchangeAtOnce is a frame and its acknowledgement on an ideal medium.
func (r *Radio) exchangeAtOnce() {
	m, f := r.medium, &r.outgoing
	m.record(f)
	r.findHearers(f)
	var acknowledger *Radio
	for _, other := range r.hearers {
		if !other.wants(f) || m.chance(m.config.RxLoss) {
			continue
		}
		other.take(f, r)
		if f.needsAck() {
			m.record(&other.ack)
			if acknowledger == nil && !m.chance(m.config.TxLoss) && !m.chance(m.config.RxLoss) {
				acknowledger = other
			}
		}
	}
	switch {
	case !f.needsAck():
		r.succeed()
	case acknowledger != nil:
		r.acknowledged(&acknowledger.ack, acknowledger)
	default:
		r.missAck()
	}
	m.deliver(f.psdu)
}
