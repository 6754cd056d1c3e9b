// Package firstrun finds the dongle and the LAN of a host that has no configuration, and writes one.
package firstrun

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/brd-mesh/brd/spinel"
)

// Dongle is the radio for a first configuration.
type Dongle struct {
	// Radio is the value for the key of that name.
	Radio string
	// Firmware is what answered, unless Fault says why nothing did.
	Firmware spinel.Firmware
	Fault    error
}

// FindDongle examines the radio named, or else the one port that can be a dongle. It fails if it
// cannot tell which that is, but not for a dongle that is silent.
func FindDongle(ctx context.Context, radio string) (Dongle, error) {
	chosen, ports, certain := radio != "", spinel.USBPorts(), true
	if !chosen {
		port, err := pick(ports)
		if err != nil {
			return Dongle{}, err
		}
		radio, certain = port.Path, port.Known
	}
	if i := slices.IndexFunc(ports, func(p spinel.USBPort) bool { return p.Node == radio }); i >= 0 {
		radio = ports[i].Path
	}
	url, err := spinel.ParseURL(radio)
	if err != nil {
		return Dongle{}, fmt.Errorf("--radio: %w", err)
	}
	d := Dongle{Radio: url.String()}
	d.Firmware, d.Fault = spinel.Examine(ctx, url, chosen)
	switch {
	case ctx.Err() != nil:
		return Dongle{}, errors.New("interrupted")
	case d.Fault != nil && !certain:
		return Dongle{}, fmt.Errorf("the only serial port on USB may not be a radio: %w\nIf it is, run `sudo brd init --radio %s`", d.Fault, radio)
	case d.Firmware.Misconfigured:
		d.Fault = fmt.Errorf("it is silent with the URL's settings, and answers at %s: set `radio: %s`", d.Firmware.Line, url.Device())
	}
	return d, nil
}

// pick opens no port, because that restarts many devices that are not brd's.
func pick(ports []spinel.USBPort) (spinel.USBPort, error) {
	candidates := slices.DeleteFunc(slices.Clone(ports), func(p spinel.USBPort) bool { return !p.Known })
	if len(candidates) == 0 {
		candidates = ports
	}
	switch len(candidates) {
	case 0:
		return spinel.USBPort{}, errors.New("there is no serial port on USB; plug the dongle in, " +
			"or name it with --radio, such as /dev/ttyAMA1 or tcp://192.0.2.7:6638")
	case 1:
		return candidates[0], nil
	}
	var list strings.Builder
	for _, port := range ports {
		fmt.Fprintf(&list, "\n  %s  %q", port.Path, port.Product)
	}
	return spinel.USBPort{}, fmt.Errorf("several ports may be the dongle; choose one with --radio:%s", &list)
}
