package link

import (
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/thread/internal/keys"
)

// Link is one device's link layer.
type Link struct {
	loop    *loop.Loop
	handler Handler
	count   counters
	stopped bool

	radio      mac.Radio
	config     mac.RadioConfig
	configured bool
	up         bool
	abilities  mac.Abilities

	security
	codec    *sixlowpan.ThreadCodec
	contexts uint16 // those for compression
	decoders [securityCount]*sixlowpan.Decoder

	neighbors map[mac.Addr]*Neighbor // by both addresses
	known     int

	transmitter
	parenting
	polling polling
	scan    scan
	visit   visit
	beacons beacons
	broken  brokenDatagrams

	results []result
	report  *loop.Timer

	// These live here because whatever is passed to the handler would be allocated.
	incoming  mac.Frame
	arrival   Arrival
	meshFrame MeshFrame
}

type result struct {
	token   uint64
	outcome mac.Outcome
}

// New takes over the radio. Its receiver stays off until Configure, and the radio counts as down until
// a later RadioChanged.
func New(env mesh.Env, radio mac.Radio, k *keys.Manager, h Handler) *Link {
	l := &Link{
		loop: env.Loop, handler: h, count: newCounters(env.Stats), radio: radio,
		config:    mac.RadioConfig{Short: mac.NoShortAddr},
		abilities: mac.Abilities{Sensitivity: mac.TypicalSensitivity},
		security:  security{keys: k, wellKnown: mac.NewCCM(wellKnownKey)},
		codec:     sixlowpan.NewThreadCodec(env),
		neighbors: map[mac.Addr]*Neighbor{},
		beacons:   beacons{limit: env.Loop.NewLimiter(beaconInterval, beaconBurst)},
	}
	l.direct, l.seq = mac.NewQueue(directLimits, l.directDropped), uint8(env.Loop.Rand().Uint32())
	l.resume, l.report = env.Loop.NewTimer(l.transmitNext), env.Loop.NewTimer(l.reportResults)
	l.polling.timer = env.Loop.NewTimer(l.pollTimerFired)
	k.Watch(l.keysChanged)
	radio.SetHandler(radioEvents{l})
	return l
}

// Configure replaces channel, PAN ID, addresses and power. Short is mac.NoShortAddr while detached.
func (l *Link) Configure(config mac.RadioConfig) {
	if config.Ext != l.config.Ext || config.PAN != l.config.PAN {
		l.forgetRepeats()
	}
	config.Asleep = l.config.Asleep
	l.config, l.configured = config, true
	l.tune()
	l.transmitNext()
}

// RadioUp reports whether the radio works.
func (l *Link) RadioUp() bool { return l.up }

// SetContext sets a 6LoWPAN context, or removes it if given the zero prefix. Context 0 is the mesh-local
// prefix. Without compress it is used only for receiving.
func (l *Link) SetContext(id uint8, prefix netip.Prefix, compress bool) {
	l.codec.SetContext(id, prefix)
	if l.contexts &^= 1 << id; compress {
		l.contexts |= 1 << id
	}
}

// Stop ends the events and refuses further packets. What is queued is sent for as long as the loop runs.
func (l *Link) Stop() {
	l.stopped, l.handler = true, noHandler{}
	l.SetPolling(nil, 0)
}

// ended notes the outcome of a packet. The handler learns it as a later event, so that it may call back.
func (l *Link) ended(p *mac.Packet, outcome mac.Outcome) {
	e := envelopeOf(p)
	if e.fragmentOf.valid && outcome != mac.Delivered {
		l.broken.add(e.fragmentOf, l.loop.Now())
	}
	if e.token != 0 && p != l.adding {
		l.results = append(l.results, result{e.token, outcome})
		l.report.Within(0)
	}
}

func (l *Link) reportResults() {
	due := len(l.results)
	for i := range due {
		l.handler.Sent(l.results[i].token, l.results[i].outcome)
	}
	l.results = l.results[:copy(l.results, l.results[due:])]
}

// radioEvents keeps the methods of mac.RadioHandler out of Link's own.
type radioEvents struct{ link *Link }

func (e radioEvents) Received(psdu []byte, info mac.RxInfo) { e.link.receive(psdu, info) }

func (e radioEvents) TransmitDone(result mac.TxResult) { e.link.transmitDone(result) }

func (e radioEvents) RadioChanged(up bool) {
	l := e.link
	if l.up = up; up {
		l.abilities = l.radio.Abilities()
		l.boots++
		l.giveKeys()
	} else {
		l.radioLostKeys()
	}
	l.handler.RadioChanged(up)
	l.transmitNext()
}

type noHandler struct{}

func (noHandler) Received([]byte, *Arrival)          {}
func (noHandler) Route(*MeshFrame) (*Neighbor, bool) { return nil, false }
func (noHandler) Sent(uint64, mac.Outcome)           {}
func (noHandler) Transmitted(*Neighbor, bool)        {}
func (noHandler) QualityChanged(*Neighbor)           {}
func (noHandler) Stranger(mac.Addr)                  {}
func (noHandler) RadioChanged(bool)                  {}

// wakeAt makes the link look for a frame to send at that time, or earlier.
func (l *Link) wakeAt(at time.Duration) {
	if at != mac.Never {
		l.resume.Within(max(at-l.loop.Now(), 0))
	}
}
