// Package scan measures the energy on each channel and asks which networks are there, on a radio that
// may be serving a network of its own meanwhile.
package scan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/brd-mesh/brd/mac"
)

const (
	firstChannel, lastChannel = 11, 26

	// Anyone in range can make up answers.
	maxNetworks, maxDevices = 32, 64 // on a channel, and in a network
)

// The kinds of network.
const (
	kindThread  = "thread"
	kindZigbee  = "zigbee"
	kindUnknown = "unknown"
)

// Result is what a scan found. The JSON names are part of brd's interface.
type Result struct {
	Channels []Channel `json:"channels"`
	// OwnChannel is that of the network which the radio serves, if any.
	OwnChannel uint8 `json:"own_channel,omitempty"`
}

// Channel is what was found on one channel.
type Channel struct {
	Channel uint8 `json:"channel"`
	// Energy is the strongest signal, or nil if the radio could not measure.
	Energy   *int8     `json:"energy_dbm"`
	Networks []Network `json:"networks"`
	// Truncated says that more networks answered than are listed.
	Truncated bool `json:"truncated,omitempty"`
}

// Network gathers the answers from one network.
type Network struct {
	Kind   string `json:"kind"`
	PAN    string `json:"pan_id"`
	ExtPAN string `json:"ext_pan_id,omitempty"`
	// Name comes from the air, and may hold any bytes.
	Name     string `json:"name,omitempty"`
	Joinable bool   `json:"joinable"`
	// RSSI is that of the strongest answer.
	RSSI int8 `json:"rssi_dbm"`
	// Devices are the link addresses of those that answered.
	Devices []string `json:"devices"`
}

// answer is one device's beacon or Discovery Response.
type answer struct {
	kind, name string
	pan        mac.PANID
	extPAN     []byte
	joinable   bool
	rssi       int8
	device     mac.Addr
}

// newResult makes room for the channels given, in order, or for all if there are none.
func newResult(channels []uint8) (r Result) {
	for channel := uint8(firstChannel); channel <= lastChannel; channel++ {
		if len(channels) == 0 || slices.Contains(channels, channel) {
			r.Channels = append(r.Channels, Channel{Channel: channel, Networks: []Network{}})
		}
	}
	return r
}

// Channels refuses a number that is no channel of the 2.4 GHz band.
func Channels(numbers []int) (channels []uint8, err error) {
	for _, number := range numbers {
		if number < firstChannel || number > lastChannel {
			return nil, fmt.Errorf("there is no channel %d; they are %d to %d", number, firstChannel, lastChannel)
		}
		channels = append(channels, uint8(number))
	}
	return channels, nil
}

func (c *Channel) measured(dBm int8) {
	if dBm != mac.NoEnergy {
		c.Energy = &dBm
	}
}

// add joins a bare beacon to a network with its PAN ID, and keeps two networks that share one apart.
func (c *Channel) add(a answer) {
	pan, extPAN := fmt.Sprintf("0x%04x", uint16(a.pan)), fmt.Sprintf("%x", a.extPAN)
	i := slices.IndexFunc(c.Networks, func(n Network) bool {
		return n.PAN == pan && (n.ExtPAN == extPAN || n.ExtPAN == "" || extPAN == "")
	})
	if i < 0 {
		if len(c.Networks) == maxNetworks {
			c.Truncated = true
			return
		}
		i, c.Networks = len(c.Networks), append(c.Networks, Network{Kind: kindUnknown, PAN: pan, RSSI: a.rssi})
	}
	n := &c.Networks[i]
	if a.kind != kindUnknown {
		n.Kind, n.ExtPAN, n.Name = a.kind, extPAN, cmp.Or(a.name, n.Name)
	}
	n.Joinable, n.RSSI = n.Joinable || a.joinable, max(n.RSSI, a.rssi)
	if device := a.device.String(); len(n.Devices) < maxDevices && !slices.Contains(n.Devices, device) {
		n.Devices = append(n.Devices, device)
	}
}
