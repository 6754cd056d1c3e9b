package commission

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

const (
	// entrustDelay lets the joiner read the commissioner's answer first.
	entrustDelay = 50 * time.Millisecond
	// entrustTurn is how long the next joiner waits for this one's answer, as the link has one KEK.
	entrustTurn = 300 * time.Millisecond
	// EntrustTime is how long credentials are offered. It spans two repetitions.
	EntrustTime = 10 * time.Second
	maxEntrusts = 32
)

// entrust is the handing over of the credentials to one joiner.
type entrust struct {
	joiner   netip.Addr
	kek      mac.Key
	exchange *coap.Exchange // nil until its turn
	deadline *loop.Timer
}

// entruster has an endpoint of its own, so that a KEK gives no access to the node's management.
type entruster struct {
	endpoint *coap.Endpoint
	entrusts []*entrust
	turn     *loop.Timer

	entrusted, unconfirmed, full *stats.Counter
}

func (r *Router) setUpEntruster() {
	r.entruster = entruster{
		turn:        r.node.Loop.NewTimer(r.entrustNext),
		entrusted:   r.node.Stats.Counter("commission_entrusted"),
		unconfirmed: r.node.Stats.Counter("commission_entrust_unconfirmed"),
		full:        r.node.Stats.Counter("commission_entrust_full"),
	}
}

func (r *Router) entrustFor(joiner netip.Addr) *entrust {
	if i := slices.IndexFunc(r.entrusts, func(e *entrust) bool { return e.joiner == joiner }); i >= 0 {
		return r.entrusts[i]
	}
	return nil
}

func (r *Router) entrustSoon(joiner netip.Addr, kek mac.Key) {
	if earlier := r.entrustFor(joiner); earlier != nil {
		r.endEntrust(earlier)
	}
	if len(r.entrusts) == maxEntrusts {
		r.full.Inc()
		return
	}
	e := &entrust{joiner: joiner, kek: kek}
	e.deadline = r.node.Loop.After(EntrustTime, func() {
		r.unconfirmed.Inc()
		r.endEntrust(e)
	})
	r.entrusts = append(r.entrusts, e)
	if !r.turn.Running() {
		r.turn.Reset(entrustDelay)
	}
}

func (r *Router) entrustNext() {
	i := slices.IndexFunc(r.entrusts, func(e *entrust) bool { return e.exchange == nil })
	if i < 0 || !r.node.Attached() {
		return
	}
	if r.endpoint == nil {
		r.endpoint = coap.New(coap.Config{Loop: r.node.Loop, Stats: r.node.Stats, Send: r.sendEntrusted})
	}
	credentials := tlv.List(r.node.Datasets.Active().Only(dataset.NetworkKey, dataset.MeshLocalPrefix, dataset.ExtPANID,
		dataset.NetworkName, dataset.ActiveTimestamp, dataset.ChannelMask, dataset.PSKc, dataset.SecurityPolicy).Bytes())
	e := r.entrusts[i]
	e.exchange = r.endpoint.Post(coap.Message{
		To: netip.AddrPortFrom(e.joiner, ManagementPort), Path: PathEntrust,
		Payload: credentials.AppendU32(TypeKeySequence, r.door.KeySequence()),
	}, func(response coap.Response, err error) {
		if err == nil && response.Code == coap.Changed {
			r.entrusted.Inc()
		} else {
			r.unconfirmed.Inc()
		}
		r.endEntrust(e)
		r.turn.Within(entrustDelay)
	})
	r.turn.Reset(entrustTurn)
}

func (r *Router) sendEntrusted(_ netip.Addr, to netip.AddrPort, datagram []byte) {
	if e := r.entrustFor(to.Addr()); e != nil {
		r.door.SendToJoiner(ManagementPort, to, datagram, &e.kek)
	}
}

// UnderKEK takes a datagram for the management port that came secured with a KEK.
func (r *Router) UnderKEK(from netip.AddrPort, to netip.Addr, datagram []byte) {
	if r.endpoint != nil {
		r.endpoint.Receive(from, to, datagram)
	}
}

func (r *Router) endEntrust(e *entrust) {
	e.exchange.Cancel()
	e.deadline.Stop()
	if r.entrusts = slices.DeleteFunc(r.entrusts, func(other *entrust) bool { return other == e }); len(r.entrusts) == 0 {
		r.door.ForgetKEK()
	}
}
