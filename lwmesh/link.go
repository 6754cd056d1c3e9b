package lwmesh

import (
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const (
	maxQueued = 64
	// maxWait is short, as a frame that outlives the others' duplicate entries is taken for new.
	maxWait      = time.Second
	radioRetries = 3
	// A frame that the radio gave up gets more tries, after pauses that a hidden sender's frames fit in.
	maxTries   = 3
	retryPause = 20 * time.Millisecond
	// Every broadcast first waits from 1 to 8 ticks, as neighbours would relay it at the same instant.
	jitterTick = 10 * time.Millisecond
)

// link takes frames one hop.
type link struct {
	loop    *loop.Loop
	radio   mac.Radio
	address uint16
	receive func(psdu []byte, info mac.RxInfo)

	up        bool
	sequence  uint8
	queue     *mac.Queue
	taken     *mac.Packet
	jittering int
	resume    *loop.Timer

	sent, received, dropped, failed *stats.Counter
}

// outcome tells how a frame's hop ended.
type outcome func(mac.TxStatus)

func newLink(env mesh.Env, radio mac.Radio, config Config, receive func([]byte, mac.RxInfo)) *link {
	k := &link{
		loop: env.Loop, radio: radio, address: config.Address, receive: receive,
		sent: env.Stats.Counter("mac_tx_frames"), received: env.Stats.Counter("mac_rx_frames"),
		dropped: env.Stats.Counter("lwmesh_tx_dropped"), failed: env.Stats.Counter("mac_tx_undelivered"),
	}
	var limits mac.QueueLimits
	limits.Frames[mac.Data], limits.Wait[mac.Data] = maxQueued, maxWait
	limits.Frames[mac.Control], limits.Wait[mac.Control] = maxQueued, maxWait
	k.queue = mac.NewQueue(limits, func(p *mac.Packet, _ bool) { k.drop(p.Note.(outcome)) })
	k.resume = env.Loop.NewTimer(k.transmitNext)
	radio.SetHandler(k)
	radio.Configure(mac.RadioConfig{
		Channel: config.Channel, PAN: config.PAN, Ext: config.Ext, Short: mac.ShortAddr(config.Address), TxPower: config.TxPower,
	})
	return k
}

// send copies the frame, with this hop's MAC source and sequence. It calls done as a later event.
func (k *link) send(f frame, done outcome) {
	k.sequence++
	f.macSrc, f.macSequence = k.address, k.sequence
	class := mac.Data
	if f.dstEndpoint == commandEndpoint {
		class = mac.Control
	}
	if !k.up || k.jittering == maxQueued && f.macDst == broadcast {
		k.drop(done)
		return
	}
	var psdu [mac.MaxFrame]byte
	p := k.queue.NewPacket(mac.ShortAddr(f.macDst).Addr(), class, uint32(f.src)<<16|uint32(f.dst))
	p.AddFrame(f.append(psdu[:0]))
	p.Note = done
	if f.macDst != broadcast {
		k.enqueue(p)
		return
	}
	k.jittering++
	k.loop.After(time.Duration(1+k.loop.Rand().IntN(8))*jitterTick, func() {
		k.jittering--
		k.enqueue(p)
	})
}

func (k *link) drop(done outcome) {
	k.dropped.Inc()
	k.loop.After(0, func() { done(mac.TxAborted) })
}

func (k *link) enqueue(p *mac.Packet) {
	k.queue.Add(p, k.loop.Now())
	k.transmitNext()
}

func (k *link) transmitNext() {
	now := k.loop.Now()
	if k.taken != nil {
		return
	}
	switch p, resumeAt := k.queue.Next(now); {
	case p != nil && k.up:
		k.taken = p
		k.queue.Take(p, now)
		k.radio.Transmit(mac.Transmission{Frame: p.Payload(), Retries: radioRetries})
	case p != nil:
		k.resume.Reset(maxWait) // to drop it, if the radio stays away
	case resumeAt != mac.Never:
		k.resume.Reset(resumeAt - now)
	}
}

func (k *link) TransmitDone(result mac.TxResult) {
	p := k.taken
	if p == nil {
		return
	}
	done := p.Note.(outcome)
	k.taken = nil
	switch {
	case result.Status == mac.TxOK:
		k.sent.Inc()
		k.queue.Advance()
		done(mac.TxOK)
	case p.Missed() < maxTries:
		k.queue.Retry(k.loop.Now() + k.loop.Between(retryPause/2, 2*retryPause))
	default:
		k.failed.Inc()
		k.queue.Abandon()
		k.queue.Release(p)
		done(result.Status)
	}
	k.transmitNext()
}

func (k *link) Received(psdu []byte, info mac.RxInfo) {
	k.received.Inc()
	k.receive(psdu, info)
}

func (k *link) RadioChanged(up bool) {
	k.up = up
	k.transmitNext()
}
