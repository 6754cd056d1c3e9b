package spinel

import (
	"fmt"
	"slices"
	"time"
)

type parity uint8

const (
	noParity parity = iota
	evenParity
	oddParity
)

// lineSettings is the whole state of a serial port. It is zero for a port that is not one.
type lineSettings struct {
	baud        int
	flow        bool // RTS/CTS
	dtr, rts    bool
	parity      parity
	twoStopBits bool
}

func (s lineSettings) String() string {
	if s.baud == 0 {
		return ""
	}
	text := fmt.Sprintf("%d baud", s.baud)
	switch s.parity {
	case evenParity:
		text += ", even parity"
	case oddParity:
		text += ", odd parity"
	}
	if s.twoStopBits {
		text += ", 2 stop bits"
	}
	if s.flow {
		return fmt.Sprintf("%s, RTS/CTS flow control, DTR %s", text, onOff(s.dtr))
	}
	return fmt.Sprintf("%s, no flow control, DTR %s, RTS %s", text, onOff(s.dtr), onOff(s.rts))
}

func onOff(asserted bool) string {
	if asserted {
		return "on"
	}
	return "off"
}

// commonRates are those of RCP builds, the likeliest first. No low rate may be added: some USB
// bridges take a step through 150, 300 and 600 baud as a call for their bootloader.
var commonRates = []int{460800, 115200, 1000000, 921600, 230400}

// defaultLine is OpenThread's default, with the modem lines as opening a port leaves them.
var defaultLine = lineSettings{baud: commonRates[0], dtr: true, rts: true}

const (
	// probeWait is how long one setting gets to bring an answer.
	probeWait = 200 * time.Millisecond
	// bootProbes is how often a setting is tried after the modem lines moved, which may restart the chip.
	bootProbes = 5
	// minProbes keeps a port with few settings from being reopened before its chip has started.
	minProbes = 15
)

// constrain overrides s with what the URL fixes.
func (u URL) constrain(s lineSettings) lineSettings {
	if u.baud != 0 {
		s.baud = u.baud
	}
	s.flow, s.dtr, s.rts = u.flow.or(s.flow), u.dtr.or(s.dtr), u.rts.or(s.rts)
	s.rts = s.rts || s.flow
	s.parity, s.twoStopBits = u.parity, u.twoStopBits
	return s
}

// probePlan lists the settings to try on a freshly opened port. The likeliest one takes every second
// turn, so that a radio that wakes up in the middle is found at once. The other state of the modem
// lines comes last and only with moveLines, because on many boards they reset the chip.
func (u URL) probePlan(likeliest lineSettings, moveLines bool) []lineSettings {
	likeliest = u.constrain(likeliest)
	plan := []lineSettings{likeliest}
	for _, other := range u.variants(likeliest) {
		if other != likeliest {
			plan = append(plan, likeliest, other)
		}
	}
	for plan = append(plan, likeliest); len(plan) < minProbes; {
		plan = append(plan, likeliest)
	}
	if !moveLines || u.dtr != unset || u.rts != unset || u.flow == on {
		return plan
	}
	moved := likeliest
	moved.flow, moved.dtr, moved.rts = false, !likeliest.dtr, !likeliest.dtr
	for range bootProbes {
		plan = append(plan, moved)
	}
	return append(plan, u.variants(moved)...)
}

// variants returns s at each rate and flow control that the URL and the state of RTS allow.
func (u URL) variants(s lineSettings) []lineSettings {
	var all []lineSettings
	for _, baud := range commonRates {
		for _, flow := range []bool{false, s.rts} {
			s.baud, s.flow = baud, flow
			if variant := u.constrain(s); !slices.Contains(all, variant) {
				all = append(all, variant)
			}
		}
	}
	return all
}
