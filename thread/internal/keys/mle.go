package keys

import (
	"encoding/binary"
	"errors"
	"math"
	"net/netip"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
)

const (
	// SuiteSecured is the first byte of a secured MLE message.
	SuiteSecured = 0
	// SuiteNone is that of a discovery message.
	SuiteNone = 255

	// Level is the security level of all of Thread: encryption and a MIC of four bytes.
	Level   = 5
	micSize = 4

	securityControl = Level | 2<<3 // key ID mode 2
	// auxSize covers the security control, the frame counter, the key source and the key index.
	auxSize = 10
	// Overhead is how much longer sealing makes a message.
	Overhead = 1 + auxSize + micSize
)

// The errors of sealing and opening, each of which has been counted.
var (
	ErrNotReady  = errors.New("thread: no network key, or no frame counter is reserved yet")
	ErrMalformed = errors.New("thread: MLE message without a valid security header")
	ErrMIC       = errors.New("thread: MLE message with a wrong MIC")
)

// Stamp says how an opened message was secured. The caller compares it with the sender's last.
type Stamp struct{ Sequence, Counter uint32 }

// SealMLE appends to b the UDP payload for a message, which is a command and its TLVs. The source is
// the link-local address made from this device's extended address.
func (m *Manager) SealMLE(b, message []byte, src, dst netip.Addr) ([]byte, error) {
	if !m.Ready() {
		m.count.notReady.Inc()
		return b, ErrNotReady
	}
	current, counter := m.Current(), m.take(m.mleCounter)
	b = binary.LittleEndian.AppendUint32(append(b, SuiteSecured, securityControl), counter)
	b = append(binary.BigEndian.AppendUint32(b, current.Sequence), Index(current.Sequence))
	start := len(b)
	b = append(append(b, message...), make([]byte, micSize)...)
	end := len(b) - micSize
	data := associatedData(src, dst, b[start-auxSize:start])
	current.messages.Seal(nonce(src, counter), data[:], b[start:end], b[end:])
	return b, nil
}

// OpenMLE decrypts a UDP payload in place, with the keys of whatever key sequence it names, and returns
// the command and its TLVs. It neither checks for a replay nor switches keys.
func (m *Manager) OpenMLE(payload []byte, src, dst netip.Addr) ([]byte, Stamp, error) {
	if !m.keyed {
		m.count.notReady.Inc()
		return nil, Stamp{}, ErrNotReady
	}
	if len(payload) <= Overhead || payload[0] != SuiteSecured || payload[1] != securityControl ||
		binary.LittleEndian.Uint32(payload[2:]) == math.MaxUint32 {
		m.count.malformed.Inc()
		return nil, Stamp{}, ErrMalformed
	}
	aux, end := payload[1:1+auxSize], len(payload)-micSize
	stamp := Stamp{Counter: binary.LittleEndian.Uint32(aux[1:]), Sequence: binary.BigEndian.Uint32(aux[5:])}
	message, data := payload[1+auxSize:end], associatedData(src, dst, aux)
	if !m.messageCipher(stamp.Sequence).Open(nonce(src, stamp.Counter), data[:], message, payload[end:]) {
		m.count.badMIC.Inc()
		return nil, Stamp{}, ErrMIC
	}
	return message, stamp, nil
}

func (m *Manager) messageCipher(sequence uint32) *mac.CCM {
	if c := m.ByIndex(Index(sequence)); c != nil && c.Sequence == sequence {
		return c.messages
	}
	return mac.NewCCM(Derive(m.networkKey, sequence).MLE)
}

func nonce(src netip.Addr, counter uint32) mac.Nonce {
	return mac.Nonce{Sender: sixlowpan.ExtAddrOf(src), Counter: counter, Level: Level}
}

func associatedData(src, dst netip.Addr, aux []byte) (data [32 + auxSize]byte) {
	*(*[16]byte)(data[:]), *(*[16]byte)(data[16:]) = src.As16(), dst.As16()
	copy(data[32:], aux)
	return data
}

type counters struct{ switches, guarded, notReady, malformed, badMIC *stats.Counter }

func newCounters(set *stats.Set) counters {
	return counters{
		switches:  set.Counter("thread_key_switches"),
		guarded:   set.Counter("thread_key_switch_guarded"),
		notReady:  set.Counter("mle_keys_not_ready"),
		malformed: set.Counter("mle_rx_bad_security_header"),
		badMIC:    set.Counter("mle_rx_bad_mic"),
	}
}
