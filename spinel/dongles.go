package spinel

import (
	"slices"
	"strings"
)

// dongle is a product whose usual RCP build has known line settings.
type dongle struct {
	// names are parts of the USB name, in lower case with underscores as in /dev/serial/by-id.
	names []string
	// ids are only those that no other product shares.
	ids  []string
	line lineSettings
}

var (
	flowLine = lineSettings{baud: 460800, flow: true, dtr: true, rts: true}
	// On most sticks with a TI chip, DTR and RTS go straight to the boot and reset pins.
	releasedLine = lineSettings{baud: 460800}
)

// dongles is searched in order.
var dongles = []dongle{
	{names: []string{"skyconnect", "zbt-1", "zbt-2"}, ids: []string{"303a:4001", "303a:831a"}, line: flowLine},
	{
		names: []string{"slzb-07p7", "cc2652", "zigstar", "electrolama", "texas_instruments"},
		ids:   []string{"0451:bef3"},
		line:  releasedLine,
	},
	{
		names: []string{"thread_co-processor"},
		ids:   []string{"1915:0000"},
		line:  lineSettings{baud: 1000000, dtr: true, rts: true},
	},
	// These need the modem lines as they are: some are mute without DTR, others restart when the lines move.
	{
		names: []string{"sonoff", "nrf528xx", "conbee", "usb_jtag", "slzb-06m"},
		ids:   []string{"1915:cafe", "303a:1001", "1cf1:0030"},
		line:  defaultLine,
	},
}

// knownLine returns the settings for a device with this USB name or vendor:product ID.
func knownLine(name, id string) (line lineSettings, known bool) {
	name = strings.ReplaceAll(strings.ToLower(name), " ", "_")
	for _, d := range dongles {
		if slices.Contains(d.ids, id) || slices.ContainsFunc(d.names, func(part string) bool { return strings.Contains(name, part) }) {
			return d.line, true
		}
	}
	return defaultLine, false
}
