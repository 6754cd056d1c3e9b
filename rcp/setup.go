package rcp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/brd-mesh/brd/internal/firmware"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

const (
	// Newer firmware works as long as it accepts a host of newestAPI.
	oldestAPI = 4
	newestAPI = 11

	reflash = "flash a current OpenThread RCP firmware"
)

// neededCapabilities are what a host cannot do in time from across a serial line.
var neededCapabilities = []struct {
	bit  uint32
	name string
}{
	{spinel.RadioCapAckTimeout, "ack-timeout"},
	{spinel.RadioCapRetries, "tx-retries"},
	{spinel.RadioCapCSMA, "CSMA-backoff"},
}

// startSteps learns what the firmware is, and switches it on with the receiver still off.
func (r *Radio) startSteps() []step {
	r.channels = nil
	steps := firmware.Identification{
		Status: &r.status, Journal: &r.journal, Swapped: r.count.swapped, Cure: reflash, CheckKind: r.checkKind,
	}.Steps()
	steps = append(steps, getUint("its RCP API version", spinel.PropRCPAPIVersion, r.readAPI).Optional())
	if !r.url.SkipsChecks() {
		steps = append(steps, getUint("the RCP API version that it needs", spinel.PropMinHostAPIVersion, checkHostAPI).Optional())
	}
	capabilities := getUint("its radio capabilities", spinel.PropRadioCapabilities, r.readCapabilities)
	if r.url.SkipsChecks() {
		capabilities = capabilities.Optional()
	}
	steps = append(steps, capabilities)
	steps = append(steps,
		get("its channels", spinel.PropSupportedChannels, r.readChannels).Optional(),
		set("to switch on", spinel.PropPHYEnabled, 1),
		// Without a reset, a sniffer's mode may have been left behind.
		set("to filter by address", spinel.PropPromiscuousMode, 0).Optional())
	steps = slices.Concat(steps, r.abilitySteps(), r.match.resetSteps())
	for _, setting := range r.url.Settings() {
		steps = append(steps, r.journal.Wish(set(setting.Parameter, setting.Property, setting.Value...)))
	}
	return steps
}

// configSteps takes the firmware from old, which is nil after a reset, to config.
func (r *Radio) configSteps(old *mac.RadioConfig, config mac.RadioConfig) []step {
	var steps []step
	if old == nil || old.Channel != config.Channel {
		// The firmware does not check the channel, and some radio drivers halt on a wrong one.
		if !r.hasChannel(config.Channel) {
			refusal := fmt.Errorf("the radio has no channel %d: choose one of %v", config.Channel, r.channels)
			return []step{get("its channels", spinel.PropSupportedChannels, func([]byte) error { return refusal })}
		}
		steps = append(steps, channelStep(config.Channel))
	}
	if old == nil || old.PAN != config.PAN {
		steps = append(steps, set("the PAN ID", spinel.PropPANID, binary.LittleEndian.AppendUint16(nil, uint16(config.PAN))...))
	}
	if old == nil || old.Ext != config.Ext {
		steps = append(steps, set("the extended address", spinel.PropExtAddr, config.Ext[:]...))
	}
	if old == nil || old.Short != config.Short {
		steps = append(steps, set("the short address", spinel.PropShortAddr, binary.LittleEndian.AppendUint16(nil, uint16(config.Short))...))
	}
	if power := config.TxPower; power != nil && (old == nil || old.TxPower == nil || *old.TxPower != *power) {
		steps = append(steps, r.journal.Wish(set(fmt.Sprintf("a transmit power of %d dBm", *power), spinel.PropTxPower, byte(*power))))
	}
	if old == nil {
		steps = append(steps, set("to receive", spinel.PropRawStreamEnabled, 1))
	}
	return steps
}

func (r *Radio) hasChannel(channel uint8) bool {
	return len(r.channels) == 0 || slices.Contains(r.channels, channel)
}

func channelStep(channel uint8) step {
	return set(fmt.Sprintf("channel %d", channel), spinel.PropChannel, spinel.AppendUint(nil, uint32(channel))...)
}

func sleepSteps() []step {
	return []step{set("to sleep", spinel.PropRawStreamEnabled, 0), set("to switch off", spinel.PropPHYEnabled, 0)}
}

func (r *Radio) readChannels(value []byte) error {
	r.channels = bytes.Clone(value)
	return nil
}

func (r *Radio) checkKind(has map[uint32]bool) error {
	switch {
	case r.url.SkipsChecks():
		return nil
	case !has[spinel.CapConfigRadio]:
		return errors.New("the dongle runs NCP firmware, which keeps the radio to itself: " + reflash +
			", or set ncp: true if this is a Thread network")
	case !has[spinel.CapMACRaw]:
		return errors.New("the firmware lacks the capability mac-raw: " + reflash)
	case !has[spinel.CapRCPAPIVersion]:
		return fmt.Errorf("the firmware is older than RCP API %d: %s", oldestAPI, reflash)
	}
	return nil
}

func (r *Radio) readAPI(version uint32) error {
	r.status.APIVersion = int(version)
	if version < oldestAPI && !r.url.SkipsChecks() {
		return fmt.Errorf("the firmware has RCP API %d, and brd needs at least %d: %s", version, oldestAPI, reflash)
	}
	return nil
}

func checkHostAPI(version uint32) error {
	if version > newestAPI {
		return fmt.Errorf("the firmware needs a host with RCP API %d, and brd has %d: update brd, or flash an older firmware", version, newestAPI)
	}
	return nil
}

func checkRadio(capabilities uint32) error {
	var missing []string
	for _, needed := range neededCapabilities {
		if capabilities&needed.bit == 0 {
			missing = append(missing, needed.name)
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("the firmware lacks these capabilities: %s; %s", strings.Join(missing, ", "), reflash)
	}
	return nil
}
