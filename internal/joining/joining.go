// Package joining holds what users tell a Thread commissioner, and what it tells them: codes, the
// devices that they are for, and reports.
package joining

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strconv"
	"strings"

	"github.com/brd-mesh/brd/mac"
)

const (
	shortestCode, longestCode = 6, 32
	codeAlphabet              = "0123456789ABCDEFGHJKLMNPRSTUVWXY"
	hidden                    = "(hidden)"
)

// Code is a device's joining code, the PSKd. It prints and logs as "(hidden)".
type Code struct{ text *string } // a pointer, so that not even a struct that holds it prints it

// ParseCode checks a code. Its errors quote no more of it than one forbidden character.
func ParseCode(text string) (Code, error) {
	text = strings.TrimSpace(text)
	for i, c := range []rune(text) {
		if !strings.ContainsRune(codeAlphabet, c) {
			return Code{}, fmt.Errorf("character %d of the code is %q; a code has only digits, and capital letters other than I, O, Q and Z", i+1, c)
		}
	}
	if n := len(text); n < shortestCode || n > longestCode {
		return Code{}, fmt.Errorf("the code has a length of %d; it must have %d to %d characters", n, shortestCode, longestCode)
	}
	return Code{&text}, nil
}

// IsZero reports whether there is no code.
func (c Code) IsZero() bool { return c.text == nil }

// Bytes returns the secret.
func (c Code) Bytes() []byte { return []byte(*c.text) }

// Format hides the code from every verb.
func (Code) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, hidden) }

// LogValue hides the code from log/slog.
func (Code) LogValue() slog.Value { return slog.StringValue(hidden) }

// localBit marks a link address that no registry has given out.
const localBit = 0x02

// ID returns the link address under which the device with that EUI-64 joins.
func ID(eui64 mac.ExtAddr) mac.ExtAddr {
	digest := sha256.Sum256(eui64[:])
	digest[0] |= localBit
	return mac.ExtAddr(digest[:])
}

// Selector names devices: one by its EUI-64, those whose joiner ID ends in the bits of a discerner, or,
// as the zero value, any. Selectors may be compared with ==.
type Selector struct {
	value uint64
	bits  uint8
	eui64 bool
}

var errSelector = errors.New("name the device by its EUI-64 of 16 hex digits, by a discerner such as 0xabc/12, or as any")

// ParseSelector reads "any", an EUI-64 or a discerner. Its errors do not quote the text, which may be a
// code in the wrong place.
func ParseSelector(text string) (Selector, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	if text == "any" || text == "*" {
		return Selector{}, nil
	}
	if number, length, isDiscerner := strings.Cut(text, "/"); isDiscerner {
		return parseDiscerner(number, length)
	}
	b, err := hex.DecodeString(strings.NewReplacer(":", "", "-", "", " ", "").Replace(strings.TrimPrefix(text, "0x")))
	if err != nil || len(b) != len(mac.ExtAddr{}) {
		return Selector{}, errSelector
	}
	return Selector{value: binary.BigEndian.Uint64(b), bits: 64, eui64: true}, nil
}

func parseDiscerner(number, length string) (Selector, error) {
	base := 10
	if digits, isHex := strings.CutPrefix(number, "0x"); isHex {
		number, base = digits, 16
	}
	value, err := strconv.ParseUint(number, base, 64)
	bits, lengthErr := strconv.ParseUint(length, 10, 64)
	switch {
	case err != nil || lengthErr != nil:
		return Selector{}, errSelector
	case bits < 1 || bits > 64:
		return Selector{}, errors.New("a discerner has 1 to 64 bits")
	case value>>bits != 0:
		return Selector{}, fmt.Errorf("the discerner's value does not fit in %d bits", bits)
	}
	return Selector{value: value, bits: uint8(bits)}, nil
}

func (s Selector) String() string {
	switch {
	case s.IsAny():
		return "any"
	case s.eui64:
		return s.address().String()
	default:
		return fmt.Sprintf("%#x/%d", s.value, s.bits)
	}
}

// IsAny reports whether the selector takes every device.
func (s Selector) IsAny() bool { return s.bits == 0 }

func (s Selector) address() mac.ExtAddr {
	return mac.ExtAddr(binary.BigEndian.AppendUint64(nil, s.value))
}

// SteeringID returns what stands for the selector in steering data.
func (s Selector) SteeringID() mac.ExtAddr {
	if s.eui64 {
		return ID(s.address())
	}
	return s.address()
}

// Fit is 0 if the selector does not take the joiner with that ID, and else the higher the narrower it is.
func (s Selector) Fit(id mac.ExtAddr) int {
	own := s.SteeringID()
	switch differing := binary.BigEndian.Uint64(own[:]) ^ binary.BigEndian.Uint64(id[:]); {
	case differing<<(64-s.bits) != 0:
		return 0
	case s.eui64:
		return 2 + int(s.bits)
	default:
		return 1 + int(s.bits)
	}
}

// IsQR reports whether text is meant as that of a QR code.
func IsQR(text string) bool { return strings.Contains(text, "=") || isMatter(text) }

func isMatter(text string) bool { return strings.HasPrefix(strings.TrimSpace(text), "MT:") }

// ParseQR reads the text of a Thread QR code, such as "v=1&&eui=0000b57fffe15d68&&cc=J01NU5".
func ParseQR(text string) (s Selector, code Code, err error) {
	if isMatter(text) {
		return s, code, errors.New("that is a Matter code; a Matter controller, such as Home Assistant, adds the device over Bluetooth")
	}
	fields := map[string]string{}
	for field := range strings.SplitSeq(text, "&") {
		name, value, _ := strings.Cut(strings.TrimSpace(field), "=")
		fields[strings.ToLower(name)] = value
	}
	switch {
	case cmp.Or(fields["v"], "1") != "1":
		return s, code, errors.New("the QR code is not of version 1")
	case fields["eui"] == "" || fields["cc"] == "":
		return s, code, errors.New("the QR code lacks eui= or cc=; put its text in quotes, as the shell cuts it at &")
	}
	if s, err = ParseSelector(fields["eui"]); err != nil || !s.eui64 {
		return Selector{}, code, errors.New("the QR code's eui= is not 16 hex digits")
	}
	code, err = ParseCode(fields["cc"])
	return s, code, err
}
