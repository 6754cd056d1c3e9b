package link

import (
	"math"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/keys"
)

// The key ID modes.
const (
	modeKEK = iota
	modeNetwork
	modeWellKnown
)

// Every Thread device knows the key of mode 2, and the address that stands for its sender.
var (
	wellKnownKey    = mac.Key{0x78, 0x58, 0x16, 0x86, 0xfd, 0xb4, 0x58, 0x0f, 0xb0, 0x92, 0x54, 0x6a, 0xec, 0xbd, 0x15, 0x66}
	wellKnownSender = mac.ExtAddr{0x35, 0x06, 0xfe, 0xb8, 0x23, 0xd4, 0x87, 0x12}
)

var securityHeaders = [securityCount]mac.Security{
	Secured:  {Level: keys.Level, KeyIDMode: modeNetwork},
	KEK:      {Level: keys.Level, KeyIDMode: modeKEK},
	Announce: {Level: keys.Level, KeyIDMode: modeWellKnown, KeySource: [8]byte{0xff, 0xff, 0xff, 0xff}, KeyIndex: 0xff},
}

// security holds the keys. On a radio that Seals, the radio numbers every frame of mode 1, so that its
// acknowledgements and brd's frames draw on one counter; the link only follows that.
type security struct {
	keys           *keys.Manager
	wellKnown, kek *mac.CCM
	// otherCounter is for modes 0 and 2: a KEK does not outlive the process, and the other key is no secret.
	otherCounter uint32

	radioKeys mac.RadioKeys // without the counter
	radioHas  bool
	lastKey   mac.Key
}

// SetKEK sets the key encryption key, or removes it if given nil. A packet keeps the one it was sent with.
func (l *Link) SetKEK(kek *mac.Key) {
	if l.kek = nil; kek != nil {
		l.kek = mac.NewCCM(*kek)
	}
}

func (l *Link) keysChanged() {
	if key := l.keys.Current().MAC; key != l.lastKey {
		l.lastKey = key
		l.forgetRepeats()
	}
	l.giveKeys()
	l.transmitNext()
}

// canSecure reports whether a frame of mode 1 can be sent now.
func (l *Link) canSecure() bool {
	return l.keys.Ready() && (!l.abilities.Seals || l.keys.SpareMACCounters() > counterGuard)
}

// giveKeys keeps a radio's keys up to date. It takes them away while no counters are reserved, because
// the radio would go on acknowledging with counters that a restart hands out again.
func (l *Link) giveKeys() {
	if !l.up || !l.abilities.Seals {
		return
	}
	var wanted mac.RadioKeys
	if l.canSecure() {
		sequence := l.keys.Sequence()
		wanted = mac.RadioKeys{
			Index:    keys.Index(sequence),
			Previous: l.keys.ByIndex(keys.Index(sequence - 1)).MAC,
			Current:  l.keys.Current().MAC,
			Next:     l.keys.ByIndex(keys.Index(sequence + 1)).MAC,
		}
	}
	if l.radioHas && wanted == l.radioKeys {
		return
	}
	l.radioLostKeys()
	l.radioKeys, l.radioHas = wanted, true
	if wanted.Index != 0 {
		wanted.Counter = l.keys.MACCounter()
	}
	l.radio.SetKeys(wanted)
}

func (l *Link) radioLostKeys() {
	if next := l.keys.MACCounter(); l.radioHas && l.radioKeys.Index != 0 {
		l.keys.SkipMACCounters(next + min(counterGuard, math.MaxUint32-next))
	}
	l.radioHas = false
}

// radioUsed notes a frame counter. One that is far off was used with keys that have since been replaced.
func (l *Link) radioUsed(counter uint32) {
	const farOff = 1 << 20
	if l.keys.Keyed() && counter-l.keys.MACCounter() < farOff && counter != math.MaxUint32 {
		l.keys.SkipMACCounters(counter + 1)
		if !l.canSecure() {
			l.giveKeys()
		}
	}
}

// secure encodes a frame, and reports whether the radio has yet to seal it.
func (l *Link) secure(b []byte, f *mac.Frame, kek *mac.CCM) (psdu []byte, byRadio bool) {
	s := &f.Security
	switch {
	case s.Level == 0:
		return f.Append(b), false
	case s.KeyIDMode == modeNetwork && l.abilities.Seals:
		s.KeyIndex = keys.Index(l.keys.Sequence())
		return append(f.Append(b), make([]byte, mac.MICSize(keys.Level))...), true
	case s.KeyIDMode == modeNetwork:
		s.KeyIndex, s.Counter = keys.Index(l.keys.Sequence()), l.keys.TakeMACCounter()
		return f.AppendSealed(b, l.keys.Current().Frames, l.config.Ext), false
	}
	s.Counter = l.otherCounter
	l.otherCounter++
	if s.KeyIDMode == modeKEK {
		return f.AppendSealed(b, kek, l.config.Ext), false
	}
	return f.AppendSealed(b, l.wellKnown, wellKnownSender), false
}

// unsecure opens a frame in place, or returns the reason to drop it. The sender may be nil.
func (l *Link) unsecure(f *mac.Frame, psdu []byte, sender *Neighbor) (Security, *stats.Counter) {
	s := &f.Security
	ext, extended := f.Src.Ext()
	switch {
	case s.Level == 0:
		return Unsecured, nil
	case s.Level != keys.Level || s.CounterSuppressed || s.ASNInNonce:
		return 0, l.count.rxWeakSecurity
	case s.KeyIDMode == modeNetwork && sender == nil:
		return Secured, l.count.rxStranger
	case s.KeyIDMode == modeNetwork:
		return Secured, l.openFrom(sender, f, psdu)
	case s.KeyIDMode == modeWellKnown:
		return Announce, l.open(f, psdu, l.wellKnown, wellKnownSender)
	case s.KeyIDMode == modeKEK && l.kek != nil && extended:
		return KEK, l.open(f, psdu, l.kek, ext)
	}
	return 0, l.count.rxNoKey
}

func (l *Link) open(f *mac.Frame, psdu []byte, ccm *mac.CCM, sender mac.ExtAddr) *stats.Counter {
	if f.Open(psdu, ccm, sender) != nil {
		return l.count.rxBadMIC
	}
	return nil
}

// openFrom opens a frame of mode 1, and accepts it only once.
func (l *Link) openFrom(n *Neighbor, f *mac.Frame, psdu []byte) *stats.Counter {
	counter, c := f.Security.Counter, l.keys.ByIndex(f.Security.KeyIndex)
	switch {
	case c == nil || c.Sequence == math.MaxUint32 && l.keys.Sequence() == 0:
		return l.count.rxNoKey
	case f.Open(psdu, c.Frames, n.ext) != nil:
		return l.count.rxBadMIC
	case !n.trusted:
		return l.count.rxStranger
	case counter == math.MaxUint32:
		return l.count.rxMalformed
	case c.Sequence == n.sequence && counter+1 == n.counter:
		return l.count.rxDuplicate
	case c.Sequence < n.sequence || c.Sequence == n.sequence && counter < n.counter:
		return l.count.rxReplayed
	}
	n.AdvanceSequence(c.Sequence)
	n.counter, n.ackCounter = counter+1, max(n.ackCounter, counter+1)
	l.keys.Follow(c.Sequence)
	return nil
}

// readAck takes what a secured enhanced acknowledgement tells of its sender.
func (l *Link) readAck(n *Neighbor, ack *mac.EnhancedAck) {
	var f mac.Frame
	if f.Parse(ack.Frame) != nil || f.Security.Level == 0 || !n.trusted {
		return
	}
	s := &f.Security
	c := l.keys.ByIndex(s.KeyIndex)
	if s.Level != keys.Level || s.KeyIDMode != modeNetwork || c == nil || f.Open(ack.Frame, c.Frames, n.ext) != nil {
		l.count.rxBadAck.Inc()
		return
	}
	// An acknowledgement has the key of the frame that it answers, but only the sender's own has a counter.
	if c.Sequence == n.sequence && s.Counter >= n.ackCounter && s.Counter != math.MaxUint32 {
		n.ackCounter, n.lastHeard = s.Counter+1, l.loop.Now()
		n.learnCSL(&f, ack.Info)
	}
}
