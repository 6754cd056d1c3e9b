package mac

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/loop"
)

const (
	// The channels of the 2.4 GHz band (section 10.1.2.2).
	firstChannel = 11
	lastChannel  = 26

	defaultSecurityLevel = 5
)

// Config describes a network and this device in it.
type Config struct {
	Channel uint8
	PAN     PANID
	Ext     ExtAddr
	// TxPower is in dBm; nil leaves the firmware's default.
	TxPower *int8
	// Key secures every frame, as an implicit key; nil makes an open network.
	Key *Key
	// SecurityLevel is the level sent and the least accepted; 0 means 5.
	SecurityLevel uint8
	// RIOTMIC computes MICs as RIOT's link security does. RIOT accepts no others; Contiki-NG and
	// Wireshark accept only the standard's.
	RIOTMIC bool
}

func (c Config) check() error {
	switch {
	case c.Channel < firstChannel || c.Channel > lastChannel:
		return fmt.Errorf("mac: channel %d is not one of %d to %d", c.Channel, firstChannel, lastChannel)
	case c.PAN == BroadcastPAN:
		return errors.New("mac: PAN ID 0xffff is for broadcasts, and cannot name a network")
	case c.SecurityLevel > securityLevelMask:
		return fmt.Errorf("mac: security level %d does not exist; the highest is 7", c.SecurityLevel)
	case c.SecurityLevel == levelEncrypts:
		return errors.New("mac: security level 4 has no MIC, so anyone could forge frames; use 5, 6 or 7")
	}
	return nil
}

// Handler gets the MAC's events. It may call Send from any of them, but keep none of the bytes.
type Handler interface {
	// Received hands over a new data frame, authenticated and decrypted if the network has a key.
	Received(f *Frame, info RxInfo)
	// Transmitted reports a unicast frame that was acknowledged, or ran out of attempts. A busy channel
	// or a fault of the radio is not an attempt.
	Transmitted(dst Addr, attempts int, acked bool)
	// Undelivered follows a frame that ran out of attempts, with what its packet was told to Keep, if
	// anything.
	Undelivered(dst Addr, original []byte)
	RadioChanged(up bool)
}

// MAC sends and receives the data frames of one network. Every call is made under the loop's lock.
type MAC struct {
	loop    *loop.Loop
	log     *slog.Logger
	count   counters
	radio   Radio
	handler Handler
	pan     PANID
	ext     ExtAddr
	radioUp bool
	stopped bool

	// In an open network, these are zero.
	level    uint8
	ccm      *CCM
	otherCCM *CCM // the variant that is not configured; it only explains a wrong MIC
	counter  *FrameCounter

	queue         *Queue
	sequencer     sequencer
	resume        *loop.Timer
	waitsForStore bool
	outgoing      [MaxFrame]byte
	incoming      Frame
	neighbours    table[neighbour]
}

// New takes over the radio and configures it. The radio counts as down until a later RadioChanged.
func New(env mesh.Env, radio Radio, config Config) (*MAC, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	count := newCounters(env.Stats)
	m := &MAC{
		loop: env.Loop, log: env.Log, count: count, radio: radio, handler: noHandler{},
		pan: config.PAN, ext: config.Ext,
		queue: NewQueue(QueueLimits{Frames: frameLimits, Wait: [classCount]time.Duration{maxWait, maxWait}}, count.dropped),
		sequencer: sequencer{
			last:     uint8(env.Loop.Rand().Uint32()),
			unicasts: newTable[lastSeen](count.nextHopsEvicted),
		},
		neighbours: newTable[neighbour](count.neighboursEvicted),
	}
	m.resume = env.Loop.NewTimer(m.transmitNext)
	if config.Key != nil {
		var err error
		if m.counter, err = LoadFrameCounter(env.Store, counterRecord, m.transmitNext); err != nil {
			return nil, err
		}
		m.counter.Use(*config.Key)
		m.neighbours.lasting = true // a sender that is forgotten can be replayed
		m.level = cmp.Or(config.SecurityLevel, defaultSecurityLevel)
		m.ccm, m.otherCCM = NewCCM(*config.Key), newRIOTCCM(*config.Key)
		if config.RIOTMIC {
			m.ccm, m.otherCCM = m.otherCCM, m.ccm
		}
		m.logIfExhausted()
	}
	radio.SetHandler(radioEvents{m})
	radio.Configure(RadioConfig{
		Channel: config.Channel, PAN: config.PAN, Ext: config.Ext, Short: NoShortAddr, TxPower: config.TxPower,
	})
	return m, nil
}

// SetHandler names who gets the events.
func (m *MAC) SetHandler(h Handler) { m.handler = h }

// Ext returns this device's address.
func (m *MAC) Ext() ExtAddr { return m.ext }

// RadioUp reports whether the radio works.
func (m *MAC) RadioUp() bool { return m.radioUp }

// Stop ends the events, refuses further packets and hands back unused frame counters. What is queued,
// such as a goodbye, is still sent for as long as the loop runs.
func (m *MAC) Stop() {
	if m.stopped {
		return
	}
	m.stopped, m.handler = true, noHandler{}
	if m.counter != nil {
		m.counter.close(uint32(m.queue.Frames() * (maxAttempts + maxDeferrals)))
	}
}

// radioEvents keeps the methods of RadioHandler out of MAC's own.
type radioEvents struct{ mac *MAC }

func (e radioEvents) Received(psdu []byte, info RxInfo) { e.mac.receive(psdu, info) }

func (e radioEvents) TransmitDone(result TxResult) { e.mac.transmitDone(result.Status) }

func (e radioEvents) RadioChanged(up bool) {
	m := e.mac
	m.radioUp = up
	m.handler.RadioChanged(up)
	m.transmitNext()
}

type noHandler struct{}

func (noHandler) Received(*Frame, RxInfo)     {}
func (noHandler) Transmitted(Addr, int, bool) {}
func (noHandler) Undelivered(Addr, []byte)    {}
func (noHandler) RadioChanged(bool)           {}
