package mac

import (
	"encoding/binary"
	"errors"

	"github.com/brd-mesh/brd/internal/wire"
)

// The security control field (section 9.4.1).
const (
	securityLevelMask         = 0x7
	securityKeyIDModeShift    = 3
	securityCounterSuppressed = 1 << 5
	securityASNInNonce        = 1 << 6

	levelEncrypts = 1 << 2
	maxMICSize    = 16
)

var (
	errLegacySecurity = errors.New("mac: the security of 2003 frames is not supported")
	errLevelZero      = errors.New("mac: secured frame of security level 0")
	errMIC            = errors.New("mac: wrong MIC")
)

// keySourceSize is indexed by the key ID mode.
var keySourceSize = [4]int{2: 4, 3: 8}

// Security is the auxiliary security header (section 9.4). The zero value stands for an unsecured
// frame.
type Security struct {
	// Level is 1 to 3 for a MIC of 4, 8 or 16 bytes, 4 for encryption alone, and 5 to 7 for both.
	Level uint8
	// KeyIDMode is 0 for an implicit key, 1 for KeyIndex, and 2 or 3 for KeyIndex with 4 or 8 bytes of
	// KeySource.
	KeyIDMode uint8
	KeyIndex  uint8
	KeySource [8]byte
	// CounterSuppressed and ASNInNonce belong to the TSCH mode of Version2015.
	CounterSuppressed, ASNInNonce bool
	Counter                       uint32
}

// MICSize returns the length of the message integrity code at a security level.
func MICSize(level uint8) int { return [4]int{0, 4, 8, maxMICSize}[level&3] }

func encrypts(level uint8) bool { return level&levelEncrypts != 0 }

func (s *Security) parse(r *wire.Reader, version Version) error {
	if version == version2003 {
		return errLegacySecurity
	}
	control := r.U8()
	s.Level = control & securityLevelMask
	s.KeyIDMode = control >> securityKeyIDModeShift & 3
	if version == Version2015 {
		s.CounterSuppressed = control&securityCounterSuppressed != 0
		s.ASNInNonce = control&securityASNInNonce != 0
	}
	if !s.CounterSuppressed {
		s.Counter = r.U32LE()
	}
	if s.KeyIDMode != 0 {
		r.Copy(s.KeySource[:keySourceSize[s.KeyIDMode]])
		s.KeyIndex = r.U8()
	}
	switch {
	case r.Err() != nil:
		return errTruncated
	case s.Level == 0:
		return errLevelZero
	}
	return nil
}

func (s *Security) append(b []byte, version Version) []byte {
	mode := s.KeyIDMode & 3
	control := s.Level&securityLevelMask | mode<<securityKeyIDModeShift
	if version == Version2015 {
		control |= byte(bitIf(s.CounterSuppressed, securityCounterSuppressed) | bitIf(s.ASNInNonce, securityASNInNonce))
	}
	b = append(b, control)
	if control&securityCounterSuppressed == 0 {
		b = binary.LittleEndian.AppendUint32(b, s.Counter)
	}
	if mode != 0 {
		b = append(b, s.KeySource[:keySourceSize[mode]]...)
		b = append(b, s.KeyIndex)
	}
	return b
}

// AppendSealed is Append for a frame in the clear, secured as f.Security says.
func (f *Frame) AppendSealed(b []byte, ccm *CCM, sender ExtAddr) []byte {
	start := len(b)
	b = f.appendHeader(b)
	private := len(b) + f.openPayloadSize()
	b = f.appendBody(b)
	end := len(b)
	var blank [maxMICSize]byte
	b = append(b, blank[:MICSize(f.Security.Level)]...)
	ccm.Seal(Nonce{sender, f.Security.Counter, f.Security.Level}, b[start:private], b[private:end], b[end:])
	return b
}

// Open authenticates and decrypts, in place, the secured frame that f was parsed from.
func (f *Frame) Open(psdu []byte, ccm *CCM, sender ExtAddr) error {
	end := len(psdu) - len(f.MIC)
	private := end - len(f.Payload) + f.openPayloadSize()
	if !ccm.Open(Nonce{sender, f.Security.Counter, f.Security.Level}, psdu[:private], psdu[private:end], f.MIC) {
		return errMIC
	}
	if f.encryptedIEs {
		return f.splitPayloadIEs()
	}
	return nil
}

// openPayloadSize returns how many bytes of Payload are never encrypted (section 9.3.4.2).
func (f *Frame) openPayloadSize() int {
	if f.Version == Version2015 {
		return 0
	}
	r := wire.NewReader(f.Payload)
	switch f.Type {
	case TypeCommand:
		r.Skip(1) // command ID
	case TypeBeacon:
		r.Skip(2) // superframe specification
		if slots := int(r.U8() & 7); slots > 0 {
			r.Skip(1 + 3*slots) // GTS directions and list
		}
		pending := int(r.U8())
		r.Skip(2*(pending&7) + 8*(pending>>4&7))
	}
	return len(f.Payload) - r.Len()
}
