package firmware

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

const (
	spinelMajorVersion = 4
	maxVersionText     = 200
)

// Identification is the first thing that a driver asks of any firmware.
type Identification struct {
	Status  *mesh.RadioStatus
	Journal *Journal
	// Swapped counts the times that another radio answers than before.
	Swapped *stats.Counter
	// Cure is the advice for firmware of another Spinel version.
	Cure string
	// CheckKind judges the firmware by its capabilities.
	CheckKind func(has map[uint32]bool) error
}

// Steps fill in the status, and end with CheckKind.
func (i Identification) Steps() []Step {
	return []Step{
		Get("its version", spinel.PropFirmwareVersion, i.readVersion),
		Get("its EUI-64", spinel.PropEUI64, i.readEUI64),
		GetUint("its protocol version", spinel.PropProtocolVersion, i.checkProtocol),
		Get("its capabilities", spinel.PropCapabilities, i.readCapabilities),
	}
}

func (i Identification) readVersion(value []byte) error {
	text, _, _ := bytes.Cut(value[:min(len(value), maxVersionText)], []byte{0})
	i.Status.Firmware = strings.Map(func(c rune) rune {
		if !unicode.IsPrint(c) {
			return unicode.ReplacementChar
		}
		return c
	}, string(text))
	i.Status.APIVersion = 0
	return nil
}

func (i Identification) readEUI64(value []byte) error {
	if len(value) < len(mac.ExtAddr{}) {
		return fmt.Errorf("the radio gives an EUI-64 of %d bytes", len(value))
	}
	eui64 := mac.ExtAddr(value).String()
	if before := i.Status.EUI64; before != "" && before != eui64 {
		i.Status.PreviousEUI64 = before
		i.Swapped.Inc()
		i.Journal.Warn("another radio has taken the place of the last one", "eui64", eui64, "previous_eui64", before)
	}
	i.Status.EUI64 = eui64
	return nil
}

func (i Identification) checkProtocol(major uint32) error {
	if major != spinelMajorVersion {
		return fmt.Errorf("the firmware speaks Spinel %d, and brd speaks Spinel %d: %s", major, spinelMajorVersion, i.Cure)
	}
	return nil
}

func (i Identification) readCapabilities(value []byte) error {
	has := map[uint32]bool{}
	for len(value) > 0 {
		capability, rest, err := spinel.CutUint(value)
		if err != nil {
			return fmt.Errorf("the radio garbles its capabilities: %w", err)
		}
		has[capability], value = true, rest
	}
	return i.CheckKind(has)
}
