package spinel

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"
)

const (
	firstChannel = 11
	lastChannel  = 26
)

// parameters holds the reader of each URL parameter. All but uart-dtr and uart-rts are OpenThread's.
var parameters = map[string]func(u *URL, value string) error{
	"uart-baudrate": func(u *URL, value string) (err error) {
		u.baud, err = parseNumber(value, 50, math.MaxInt32)
		return err
	},
	"uart-flow-control": func(u *URL, value string) (err error) {
		u.flow, err = parseChoice(value)
		return err
	},
	"uart-dtr": func(u *URL, value string) (err error) {
		u.dtr, err = parseChoice(value)
		return err
	},
	"uart-rts": func(u *URL, value string) (err error) {
		u.rts, err = parseChoice(value)
		return err
	},
	"uart-stop": func(u *URL, value string) error {
		bits, err := parseNumber(value, 1, 2)
		u.twoStopBits = bits == 2
		return err
	},
	"uart-parity":        setParity,
	"uart-init-deassert": func(_ *URL, value string) error { return noValue(value) }, // see settleLine
	// The port is always locked, and always reopened when a reset takes it away.
	"uart-exclusive": func(_ *URL, value string) error { return noValue(value) },
	"uart-reset":     func(_ *URL, value string) error { return noValue(value) },
	"forkpty-arg": func(u *URL, value string) error {
		u.args = append(u.args, value)
		return nil
	},
	"no-reset": func(u *URL, value string) error {
		u.noReset = true
		return noValue(value)
	},
	"skip-rcp-compatibility-check": func(u *URL, value string) error {
		u.skipChecks = true
		return noValue(value)
	},
	// Only timed transmissions depend on the latency, and brd makes none.
	"bus-latency": func(_ *URL, value string) error {
		_, err := parseNumber(value, 0, math.MaxInt32)
		return err
	},
	"cca-threshold":   decibels("cca-threshold", propCCAThreshold),
	"fem-lnagain":     decibels("fem-lnagain", propLNAGain),
	"enable-coex":     setCoexistence,
	"region":          setRegion,
	"max-power-table": setMaxPowers,
}

func (u *URL) setParameter(name, value string) error {
	set, known := parameters[name]
	switch {
	case !known:
		return unknownParameter(name)
	case strings.HasPrefix(name, "uart-") && u.transport == viaTCP:
		return errors.New("set the serial line in the network adapter, not in a tcp:// URL")
	case name == "forkpty-arg" && u.transport != viaProgram:
		return errors.New("it needs a spinel+hdlc+forkpty:// URL")
	}
	return set(u, value)
}

func unknownParameter(name string) error {
	switch name {
	case "iid", "iid-list":
		return errors.New("multiprotocol firmware is not supported")
	case "product-config-file", "factory-config-file":
		return errors.New("power calibration files are not supported; use max-power-table")
	}
	names := slices.Sorted(maps.Keys(parameters))
	for _, known := range names {
		if known == "uart-"+name || levenshtein.ComputeDistance(name, known) <= 2 {
			return fmt.Errorf("unknown; did you mean %q?", known)
		}
	}
	return fmt.Errorf("unknown; there are %s", strings.Join(names, ", "))
}

func setParity(u *URL, value string) error {
	switch strings.ToLower(value) {
	case "none":
		u.parity = noParity
	case "even":
		u.parity = evenParity
	case "odd":
		u.parity = oddParity
	default:
		return fmt.Errorf("%q is not even, odd or none", value)
	}
	return nil
}

func decibels(name string, property Property) func(*URL, string) error {
	return func(u *URL, value string) error {
		level, err := parseNumber(value, math.MinInt8, math.MaxInt8)
		u.settings = append(u.settings, Setting{name, property, []byte{byte(level)}})
		return err
	}
}

func setCoexistence(u *URL, value string) error {
	enable, err := parseChoice(value)
	u.settings = append(u.settings, Setting{"enable-coex", propCoexEnabled, AppendBool(nil, enable == on)})
	return err
}

func setRegion(u *URL, value string) error {
	code := strings.ToUpper(value)
	if len(code) != 2 || strings.ContainsFunc(code, func(r rune) bool { return r < 'A' || r > 'Z' }) {
		return fmt.Errorf("%q is not a two-letter country code", value)
	}
	// The first letter is the high byte of a little-endian number.
	u.settings = append(u.settings, Setting{"region", propRegion, []byte{code[1], code[0]}})
	return nil
}

// setMaxPowers reads one limit per channel. The last one holds for the remaining channels.
func setMaxPowers(u *URL, value string) error {
	limits := strings.Split(value, ",")
	if len(limits) > lastChannel-firstChannel+1 {
		return fmt.Errorf("%d values are too many for channels %d to %d", len(limits), firstChannel, lastChannel)
	}
	for channel := firstChannel; channel <= lastChannel; channel++ {
		power, err := parseNumber(limits[min(channel-firstChannel, len(limits)-1)], math.MinInt8, math.MaxInt8)
		if err != nil {
			return err
		}
		u.settings = append(u.settings, Setting{"max-power-table", propChannelMaxPower, []byte{byte(channel), byte(power)}})
	}
	return nil
}

func parseNumber(value string, lowest, highest int64) (int, error) {
	n, err := strconv.ParseInt(value, 0, 32)
	if err != nil || n < lowest || n > highest {
		return 0, fmt.Errorf("%q is not a number from %d to %d", value, lowest, highest)
	}
	return int(n), nil
}

func parseChoice(value string) (choice, error) {
	switch strings.ToLower(value) {
	case "", "1", "on", "true":
		return on, nil
	case "0", "off", "false":
		return off, nil
	}
	return unset, fmt.Errorf("%q is neither on nor off", value)
}

func noValue(value string) error {
	if value != "" {
		return errors.New("it takes no value")
	}
	return nil
}
