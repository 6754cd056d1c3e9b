package threadrule

import (
	"slices"

	"github.com/brd-mesh/brd/mac"
)

// betweenWiFi are the channels that the usual Wi-Fi channels 1, 6 and 11 leave free. Channel 26 is
// free too, but many radios must lower their power there.
var betweenWiFi = []uint8{15, 20, 25}

// Quietest gives those channels the benefit of a few dB, as Wi-Fi may have been idle during the scan.
func Quietest(channels []uint8, dBm []int8) uint8 {
	const benefit, unmeasured = 3, 0
	noise := func(channel uint8) int {
		level := int(dBm[slices.Index(channels, channel)])
		if level == int(mac.NoEnergy) {
			level = unmeasured
		}
		if slices.Contains(betweenWiFi, channel) {
			level -= benefit
		}
		return level
	}
	return slices.MinFunc(channels, func(a, b uint8) int { return noise(a) - noise(b) })
}
