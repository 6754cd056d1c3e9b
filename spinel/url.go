package spinel

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
)

type transport uint8

const (
	viaSerial transport = iota
	viaProgram
	viaTCP
)

// choice is a switch that a URL may leave open.
type choice uint8

const (
	unset choice = iota
	on
	off
)

// or returns the choice, or fallback if none was made.
func (c choice) or(fallback bool) bool { return c == on || c == unset && fallback }

// URL says how to reach a co-processor.
type URL struct {
	text      string
	transport transport
	target    string // a device, a program, or host:port
	args      []string

	baud           int // 0 if it is to be found
	flow, dtr, rts choice
	parity         parity
	twoStopBits    bool

	noReset    bool
	skipChecks bool
	settings   []Setting
}

// Setting is a property that a URL's parameter asks to set whenever the radio starts.
type Setting struct {
	Parameter string
	Property  Property
	Value     []byte
}

// String returns the URL as it was written.
func (u URL) String() string { return u.text }

// Settings returns the properties that the URL's parameters set.
func (u URL) Settings() []Setting { return u.settings }

// SkipsChecks reports whether the user asked to try firmware of any version and capabilities.
func (u URL) SkipsChecks() bool { return u.skipChecks }

// ParseURL reads a device path, one of OpenThread's spinel+hdlc+uart:// and spinel+hdlc+forkpty://
// URLs, or tcp://host:port. It opens nothing. As in OpenThread, percent signs are not escapes.
func ParseURL(text string) (URL, error) {
	u := URL{text: strings.TrimSpace(text)}
	location, query, _ := strings.Cut(u.text, "?")
	if err := u.setLocation(location); err != nil {
		return URL{}, err
	}
	seen := map[string]bool{}
	for pair := range strings.SplitSeq(query, "&") {
		if pair == "" {
			continue
		}
		name, value, _ := strings.Cut(pair, "=")
		name = strings.ToLower(name)
		if seen[name] && name != "forkpty-arg" {
			return URL{}, fmt.Errorf("parameter %q is given twice", name)
		}
		seen[name] = true
		if err := u.setParameter(name, value); err != nil {
			return URL{}, fmt.Errorf("parameter %q: %w", name, err)
		}
	}
	if err := u.settleLine(seen["uart-init-deassert"]); err != nil {
		return URL{}, err
	}
	return u, nil
}

func (u *URL) setLocation(location string) error {
	scheme, target, hasScheme := strings.Cut(location, "://")
	if !hasScheme {
		if !strings.Contains(location, "/") {
			return fmt.Errorf("%q is neither a device path, such as /dev/ttyACM0, nor a radio URL", location)
		}
		u.target = location
		return nil
	}
	u.target = target
	switch strings.ToLower(scheme) {
	case "spinel+hdlc+uart":
		u.transport = viaSerial
	case "spinel+hdlc+forkpty":
		u.transport = viaProgram
	case "tcp":
		u.transport, u.target = viaTCP, strings.TrimSuffix(target, "/")
		host, port, err := net.SplitHostPort(u.target)
		if number, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || host == "" || number == 0 {
			return fmt.Errorf("%q is not host:port with a port from 1 to 65535", target)
		}
	default:
		return fmt.Errorf("scheme %q is not supported: use a device path, spinel+hdlc+uart://, spinel+hdlc+forkpty:// or tcp://", scheme)
	}
	if target == "" {
		return fmt.Errorf("a path must follow %s://", scheme)
	}
	return nil
}

// settleLine works out what the serial parameters mean together.
func (u *URL) settleLine(deassert bool) error {
	if u.flow == on && u.rts == off {
		return errors.New(`parameter "uart-rts": flow control drives RTS, so it cannot be off with uart-flow-control`)
	}
	// OpenThread ignores uart-init-deassert under flow control.
	if deassert && u.flow != on {
		if u.dtr == unset {
			u.dtr = off
		}
		if u.rts == unset {
			u.rts = off
		}
	}
	// A URL with a rate is complete, and means what it means to OpenThread.
	if u.flow == unset && (u.baud != 0 || u.rts == off) {
		u.flow = off
	}
	return nil
}
