package air

import (
	"time"

	"github.com/brd-mesh/brd/mac"
)

// The O-QPSK PHY at 2.4 GHz, and the MAC's defaults (IEEE 802.15.4-2006, tables 22, 85 and 86).
const (
	symbol      = 16 * time.Microsecond
	byteTime    = 2 * symbol
	phyOverhead = 6 // preamble, start of frame and length
	fcsSize     = 2
	syncTime    = 5 * byteTime // the synchronization header

	backoffPeriod = 20 * symbol
	ccaTime       = 8 * symbol
	turnaround    = 12 * symbol
	shortSpacing  = 12 * symbol
	longSpacing   = 40 * symbol
	maxShortFrame = 18 // bytes that need only the short spacing

	minBackoffExponent = 3
	maxBackoffExponent = 5
	maxBackoffs        = 4
)

// frame is parsed once for all who hear it.
type frame struct {
	psdu    []byte
	header  mac.Frame
	valid   bool
	channel uint8
}

func (f *frame) set(psdu []byte) {
	f.psdu = append(f.psdu[:0], psdu...)
	if f.valid = f.header.Parse(f.psdu) == nil; !f.valid {
		f.header = mac.Frame{}
	}
}

func (f *frame) airtime() time.Duration {
	return time.Duration(phyOverhead+len(f.psdu)+fcsSize) * byteTime
}

// spacing is the time that the sender must keep quiet afterwards.
func (f *frame) spacing() time.Duration {
	if len(f.psdu)+fcsSize <= maxShortFrame {
		return shortSpacing
	}
	return longSpacing
}

func (f *frame) needsAck() bool {
	return f.header.AckRequest && f.header.Type != mac.TypeAck && !f.header.Dst.IsBroadcast()
}

// ackWait is macAckWaitDuration, stretched for an enhanced acknowledgement.
func (f *frame) ackWait() time.Duration {
	var buffer [mac.MaxFrame]byte
	header := f.header.Ack()
	if header.Version == mac.Version2015 {
		header.Security, header.MIC = f.header.Security, f.header.MIC
	}
	ack := frame{psdu: header.Append(buffer[:0])}
	return turnaround + ack.airtime() + backoffPeriod
}

// passes is a radio's address filter for all but acknowledgements (section 7.5.6.2).
func (f *frame) passes(config *mac.RadioConfig) bool {
	h := &f.header
	switch {
	case !f.valid || h.Type == mac.TypeAck:
		return false
	case h.Dst == mac.Addr{}:
		return h.Type == mac.TypeBeacon && (h.SrcPAN == config.PAN || config.PAN == mac.BroadcastPAN)
	case h.DstPAN != config.PAN && h.DstPAN != mac.BroadcastPAN:
		return false
	}
	return h.Dst.IsBroadcast() || h.Dst == config.Ext.Addr() ||
		h.Dst == config.Short.Addr() && config.Short != mac.NoShortAddr
}

// acknowledges is as easily fooled as a real radio: a plain acknowledgement has no address.
func (f *frame) acknowledges(sent *frame) bool {
	h := &f.header
	return h.Type == mac.TypeAck && h.Seq == sent.header.Seq && (h.Dst == mac.Addr{} || h.Dst == sent.header.Src)
}
