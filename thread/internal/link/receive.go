package link

import (
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

// MAC commands (IEEE 802.15.4-2015, table 7-49).
const (
	commandDataRequest   = 0x04
	commandBeaconRequest = 0x07
)

func isCommand(f *mac.Frame, command byte) bool {
	return f.Type == mac.TypeCommand && len(f.Payload) > 0 && f.Payload[0] == command
}

func (l *Link) receive(psdu []byte, info mac.RxInfo) {
	if info.AckSealed {
		l.radioUsed(info.AckCounter)
	}
	f := &l.incoming
	switch {
	case l.stopped || !l.configured:
	case f.Parse(psdu) != nil:
		l.count.rxMalformed.Inc()
	case l.flight.errand == visiting && f.Type == mac.TypeBeacon:
		l.visit.heard(f.SrcPAN)
	case f.Security.Level == 0 && isCommand(f, commandBeaconRequest):
		l.beaconRequested()
	case !l.wants(f):
		l.count.rxIgnored.Inc()
	default:
		sender := l.neighbors[f.Src]
		if security, reason := l.unsecure(f, psdu, sender); reason != nil {
			l.refuse(f, info, sender, reason)
		} else {
			l.accept(f, info, sender, security)
		}
	}
}

// wants repeats the radio's filter, which a capture turns off.
func (l *Link) wants(f *mac.Frame) bool {
	ext := l.config.Ext.Addr()
	return (f.Type == mac.TypeData || f.Type == mac.TypeCommand) &&
		(f.DstPAN == l.config.PAN || f.DstPAN == mac.BroadcastPAN) &&
		(f.Dst == ext || f.Dst == l.ownAddr() || f.Dst.IsBroadcast()) &&
		f.Src != ext && f.Src != mac.Addr{} && !f.Src.IsBroadcast()
}

func (l *Link) refuse(f *mac.Frame, info mac.RxInfo, sender *Neighbor, reason *stats.Counter) {
	reason.Inc()
	switch {
	case f.Dst.IsBroadcast():
	case reason == l.count.rxDuplicate:
		l.heardWhilePolling(sender, f)
	case reason == l.count.rxStranger:
		// A child that outlived this device's restart must poll to get the challenge.
		if sender != nil && isCommand(f, commandDataRequest) {
			sender.polled(f, info)
		}
		l.handler.Stranger(f.Src)
	}
}

func (l *Link) accept(f *mac.Frame, info mac.RxInfo, sender *Neighbor, security Security) {
	l.count.rxOK.Inc()
	if !f.Dst.IsBroadcast() {
		l.heardWhilePolling(sender, f)
	}
	if security == Secured {
		quality := sender.LinkQuality()
		sender.Heard(info.RSSI)
		sender.learnCSL(f, info)
		if isCommand(f, commandDataRequest) {
			sender.polled(f, info)
		}
		if sender.LinkQuality() != quality {
			l.handler.QualityChanged(sender)
		}
	}
	if f.Type != mac.TypeData || len(f.Payload) == 0 {
		return
	}
	l.arrival = Arrival{
		Security: security, Src: f.Src, Dst: f.Dst, Neighbor: sender, PAN: f.SrcPAN, Channel: l.config.Channel,
		RSSI: info.RSSI, Margin: marginOf(info.RSSI, l.abilities.Sensitivity),
	}
	a, payload := &l.arrival, f.Payload
	if mesh, rest, found := sixlowpan.CutMeshHeader(payload); found && security == Secured {
		if !l.route(mesh, rest, sender) {
			return
		}
		a.Src, a.Dst, a.Meshed, payload = mesh.Origin.Addr(), mesh.Final.Addr(), true, rest
	}
	if packet := l.decoder(security).Decode(payload, a.Src, a.Dst, f.Src); packet != nil {
		l.handler.Received(packet, a)
	}
}

// decoder keeps the kinds of security apart, so that an outsider's fragments can neither become part of a
// member's packet nor take its room.
func (l *Link) decoder(security Security) *sixlowpan.Decoder {
	if l.decoders[security] == nil {
		l.decoders[security] = l.codec.NewDecoder()
	}
	return l.decoders[security]
}
