package mac

import (
	"errors"

	"github.com/brd-mesh/brd/internal/stats"
)

func (m *MAC) receive(psdu []byte, info RxInfo) {
	if m.stopped {
		return
	}
	if reason := m.admit(psdu); reason != nil {
		reason.Inc()
		return
	}
	m.count.rxOK.Inc()
	m.handler.Received(&m.incoming, info)
}

// admit decodes psdu into m.incoming, or returns the reason to drop it.
func (m *MAC) admit(psdu []byte) *stats.Counter {
	f := &m.incoming
	if f.Parse(psdu) != nil {
		return m.count.rxMalformed
	}
	if !m.wants(f) {
		return m.count.rxIgnored
	}
	if reason := m.unsecure(f, psdu); reason != nil {
		return reason
	}
	return m.checkNew(f)
}

// wants repeats the radio's filter, which a capture turns off (section 6.7.2).
func (m *MAC) wants(f *Frame) bool {
	self := m.ext.Addr()
	return f.Type == TypeData &&
		(f.DstPAN == m.pan || f.DstPAN == BroadcastPAN) &&
		(f.Dst == self || f.Dst.IsBroadcast()) &&
		f.Src != self && f.Src != Addr{} && !f.Src.IsBroadcast()
}

// unsecure applies the network's security policy (section 9.2.3).
func (m *MAC) unsecure(f *Frame, psdu []byte) *stats.Counter {
	s := &f.Security
	sender, extended := f.Src.Ext()
	switch {
	case m.ccm == nil && s.Level == 0:
		return nil
	case s.Level == 0:
		return m.count.rxUnsecured
	case m.ccm == nil || s.KeyIDMode != 0 || !extended || s.CounterSuppressed || s.ASNInNonce:
		return m.count.rxNoKey
	case MICSize(s.Level) < MICSize(m.level) || encrypts(m.level) && !encrypts(s.Level):
		return m.count.rxWeakSecurity
	case s.Counter == counterEnd:
		return m.count.rxMalformed
	}
	switch err := f.Open(psdu, m.ccm, sender); {
	case errors.Is(err, errMIC):
		if f.Open(psdu, m.otherCCM, sender) == nil {
			return m.count.rxOtherMIC
		}
		return m.count.rxBadMIC
	case err != nil:
		return m.count.rxMalformed
	}
	return nil
}

// checkNew refuses a frame that came before.
func (m *MAC) checkNew(f *Frame) *stats.Counter {
	now := m.loop.Now()
	n, arrival := m.neighbours.use(f.Src, now), arrivalOf(f, now)
	repeated := !f.seqSuppressed && n.repeats(arrival)
	if m.ccm != nil {
		switch counter := f.Security.Counter; {
		case counter >= n.nextCounter:
		case repeated: // a radio that retries by itself keeps the counter
			return m.count.rxDuplicate
		case n.restarted(counter, now):
			m.count.neighbourRestarts.Inc()
		default:
			return m.count.rxReplayed
		}
		n.nextCounter, n.lastFresh = f.Security.Counter+1, now
	}
	if repeated {
		return m.count.rxDuplicate
	}
	n.remember(arrival)
	return nil
}
