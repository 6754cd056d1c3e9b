// Package keys holds a Thread network's keys, its key sequence and this device's frame counters, and
// secures MLE messages. Every call is made under the loop's lock.
package keys

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

const (
	sequenceRecord   = "thread-keys"
	macCounterRecord = "thread-mac-counter"
	mleCounterRecord = "thread-mle-counter"

	defaultRotation = 672 * time.Hour
	// guardPercent is the part of the rotation time for which a switch rules out the next.
	guardPercent = 93

	// The counters run on through a key switch, so that it need not wait for the disk. Only from
	// restartCounter on do they begin anew, and wornCounter brings that switch about. From carefulCounter
	// on a switch does wait: a key that a power cut made brd forget must not get new counters later.
	carefulCounter = 1 << 30
	restartCounter = 1 << 31
	wornCounter    = 0xf0000000
)

// Pair is the keys of one key sequence.
type Pair struct {
	Sequence uint32
	MLE, MAC mac.Key
}

// Derive returns the keys of a key sequence.
func Derive(networkKey mac.Key, sequence uint32) Pair {
	h := hmac.New(sha256.New, networkKey[:])
	h.Write(append(binary.BigEndian.AppendUint32(nil, sequence), "Thread"...))
	sum := h.Sum(nil)
	return Pair{Sequence: sequence, MLE: mac.Key(sum), MAC: mac.Key(sum[len(mac.Key{}):])}
}

// Index returns the key index that stands for a key sequence in a security header.
func Index(sequence uint32) uint8 { return uint8(sequence&0x7f) + 1 }

// Ciphers is a Pair ready for use.
type Ciphers struct {
	Pair
	Frames   *mac.CCM
	messages *mac.CCM
}

func newCiphers(networkKey mac.Key, sequence uint32) Ciphers {
	p := Derive(networkKey, sequence)
	return Ciphers{Pair: p, Frames: mac.NewCCM(p.MAC), messages: mac.NewCCM(p.MLE)}
}

// storedSequences is the stored record, by the fingerprint of each network key ever used.
type storedSequences struct {
	Networks map[string]storedSequence `json:"networks"`
}

type storedSequence struct {
	Sequence uint32 `json:"key_sequence"`
	// CountersSince is the key sequence with which the frame counters last began anew.
	CountersSince uint32 `json:"counters_since"`
}

// Manager holds the keys of one device. It has none until SetNetworkKey.
type Manager struct {
	env      mesh.Env
	record   storedSequences
	watchers []func()

	keyed       bool
	networkKey  mac.Key
	fingerprint string
	window      [3]Ciphers // previous, current, next
	// unstored counts, by fingerprint, the switches that wait for the disk.
	unstored               map[string]int
	macCounter, mleCounter *mac.FrameCounter

	rotation   time.Duration
	rotate     *loop.Timer
	switchedAt time.Duration
	guarded    bool

	count counters
}

// New loads what is stored.
func New(env mesh.Env) (*Manager, error) {
	m := &Manager{env: env, rotation: defaultRotation, unstored: map[string]int{}, count: newCounters(env.Stats)}
	m.rotate = env.Loop.NewTimer(func() { m.switchTo(m.Sequence() + 1) })
	if _, err := env.Store.Load(sequenceRecord, &m.record); err != nil {
		return nil, fmt.Errorf("thread: loading the key sequence: %w", err)
	}
	if m.record.Networks == nil {
		m.record.Networks = map[string]storedSequence{}
	}
	var err error
	if m.macCounter, err = mac.LoadFrameCounter(env.Store, macCounterRecord, m.notify); err != nil {
		return nil, err
	}
	if m.mleCounter, err = mac.LoadFrameCounter(env.Store, mleCounterRecord, m.notify); err != nil {
		return nil, err
	}
	return m, nil
}

// Watch adds a function that is called whenever the keys, the key sequence or Ready may have changed.
func (m *Manager) Watch(changed func()) { m.watchers = append(m.watchers, changed) }

func (m *Manager) notify() {
	for _, changed := range m.watchers {
		changed()
	}
}

// SetNetworkKey changes to a network key, and to the key sequence and counters last used with it.
// Ready is false until the store has reserved counters, which takes one write.
func (m *Manager) SetNetworkKey(key mac.Key) {
	if m.keyed && key == m.networkKey {
		return
	}
	digest := sha256.Sum256(append([]byte("brd key sequence "), key[:]...))
	m.keyed, m.networkKey, m.fingerprint = true, key, hex.EncodeToString(digest[:8])
	m.useCounters()
	m.use(m.record.Networks[m.fingerprint].Sequence, false)
}

func (m *Manager) useCounters() {
	first := Derive(m.networkKey, m.record.Networks[m.fingerprint].CountersSince)
	m.macCounter.Use(first.MAC)
	m.mleCounter.Use(first.MLE)
}

func (m *Manager) use(sequence uint32, guarded bool) {
	for i := range m.window {
		m.window[i] = newCiphers(m.networkKey, sequence+uint32(i)-1)
	}
	m.switchedAt, m.guarded = m.env.Loop.Now(), guarded
	m.rotate.Reset(m.rotation)
	m.notify()
}

// Keyed reports whether there is a network key.
func (m *Manager) Keyed() bool { return m.keyed }

// Ready reports whether frames and messages can be secured now.
func (m *Manager) Ready() bool {
	return m.keyed && m.unstored[m.fingerprint] == 0 && m.macCounter.Available() && m.mleCounter.Available()
}

// Sequence returns the current key sequence.
func (m *Manager) Sequence() uint32 { return m.Current().Sequence }

// Current returns the keys in use. The pointer is valid until they change.
func (m *Manager) Current() *Ciphers { return &m.window[1] }

// ByIndex returns the previous, current or next keys, if one of them has that key index.
func (m *Manager) ByIndex(index uint8) *Ciphers {
	for i := range m.window {
		if m.keyed && Index(m.window[i].Sequence) == index {
			return &m.window[i]
		}
	}
	return nil
}

// SetRotation sets the time after which the key sequence goes up by itself: the security policy's.
func (m *Manager) SetRotation(d time.Duration) {
	m.rotation = max(d, time.Hour)
	if m.keyed {
		m.rotate.Reset(max(m.switchedAt+m.rotation-m.env.Loop.Now(), 0))
	}
}

// Follow switches to the next key sequence, in which a neighbour has sent a frame or a peer message.
// It refuses a larger step, and any within the guard time after the last switch.
func (m *Manager) Follow(sequence uint32) bool {
	if !m.keyed || sequence != m.Sequence()+1 {
		return false
	}
	if m.guarded && m.env.Loop.Now()-m.switchedAt < m.rotation/100*guardPercent {
		m.count.guarded.Inc()
		return false
	}
	m.switchTo(sequence)
	return true
}

// Adopt switches to any higher key sequence, as an authoritative MLE message demands.
func (m *Manager) Adopt(sequence uint32) {
	if m.keyed && sequence > m.Sequence() {
		m.switchTo(sequence)
	}
}

func (m *Manager) switchTo(sequence uint32) {
	if sequence < m.Sequence() {
		return // it has wrapped around
	}
	m.count.switches.Inc()
	entry, fingerprint := m.record.Networks[m.fingerprint], m.fingerprint
	entry.Sequence = sequence
	highest := max(m.macCounter.Next(), m.mleCounter.Next())
	if highest >= restartCounter {
		entry.CountersSince = sequence
	}
	var durable func()
	if highest >= carefulCounter {
		m.unstored[fingerprint]++
		durable = func() {
			m.unstored[fingerprint]--
			m.notify()
		}
	}
	m.record.Networks[fingerprint] = entry
	m.env.Store.Save(sequenceRecord, m.record, durable)
	if highest >= restartCounter {
		m.useCounters()
	}
	m.use(sequence, true)
}

// MACCounter returns the next frame counter of the link, for a Link-layer Frame Counter TLV.
func (m *Manager) MACCounter() uint32 { return m.macCounter.Next() }

// MLECounter returns the counter that the next sealed message gets, for an MLE Frame Counter TLV.
func (m *Manager) MLECounter() uint32 { return m.mleCounter.Next() }

// TakeMACCounter uses up a frame counter. The manager must be Ready.
func (m *Manager) TakeMACCounter() uint32 { return m.take(m.macCounter) }

// SkipMACCounters notes that a radio has used, or may have used, the frame counters below next.
func (m *Manager) SkipMACCounters(next uint32) {
	m.macCounter.SkipTo(next)
	m.checkWear(next)
}

// SpareMACCounters returns how many frame counters are reserved and unused.
func (m *Manager) SpareMACCounters() uint32 { return m.macCounter.Spare() }

func (m *Manager) take(c *mac.FrameCounter) uint32 {
	value := c.Take()
	m.checkWear(value)
	return value
}

func (m *Manager) checkWear(counter uint32) {
	if counter >= wornCounter {
		m.rotate.Within(0)
	}
}

// Stop ends the rotation. The reserved counters are not handed back, because a radio may go on using
// them for its acknowledgements.
func (m *Manager) Stop() { m.rotate.Stop() }
