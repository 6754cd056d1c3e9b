package spinel

import (
	"reflect"
	"strings"
	"testing"
)

func TestParseURL(t *testing.T) {
	for text, want := range map[string]URL{
		"/dev/ttyACM0":                    {target: "/dev/ttyACM0"},
		"/dev/ttyUSB0?uart-baudrate=9600": {target: "/dev/ttyUSB0", baud: 9600, flow: off},
		"spinel+hdlc+uart:///dev/a?uart-baudrate=460800&uart-flow-control&uart-init-deassert": {
			target: "/dev/a", baud: 460800, flow: on,
		},
		"spinel+hdlc+uart:///dev/a?uart-init-deassert&uart-dtr=on&uart-parity=odd&uart-stop=2&uart-reset&no-reset": {
			target: "/dev/a", flow: off, dtr: on, rts: off, parity: oddParity, twoStopBits: true, noReset: true,
		},
		"spinel+hdlc+forkpty://ot-rcp?forkpty-arg=1&forkpty-arg=--a=b%20": {
			transport: viaProgram, target: "ot-rcp", args: []string{"1", "--a=b%20"},
		},
		"TCP://[::1]:6638/?region=de&cca-threshold=-75": {transport: viaTCP, target: "[::1]:6638", settings: []Setting{
			{"region", propRegion, []byte("ED")}, {"cca-threshold", propCCAThreshold, []byte{0xb5}},
		}},
	} {
		want.text = text
		if got, err := ParseURL(" " + text + "\n"); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %#v, %v", text, got, err)
		}
	}
}

func TestLastPowerLimitHoldsForTheRemainingChannels(t *testing.T) {
	s := must(ParseURL("/dev/a?max-power-table=10,-2")).Settings()
	if len(s) != 16 || string(s[0].Value) != "\x0b\x0a" || string(s[15].Value) != "\x1a\xfe" {
		t.Errorf("settings %v", s)
	}
}

func TestBadURLsNameTheCause(t *testing.T) {
	for text, cause := range map[string]string{
		"":                                      "neither a device path",
		"host:6638":                             "neither a device path",
		"spinel+spi:///dev/spidev0.0":           `scheme "spinel+spi"`,
		"spinel+hdlc+uart://":                   "a path must follow",
		"tcp://host":                            "host:port",
		"tcp://host:70000":                      "host:port",
		"tcp://host:1?uart-baudrate=9600":       `"uart-baudrate": set the serial line in the network adapter`,
		"/dev/a?uart-baudrate=fast":             `"uart-baudrate": "fast" is not a number`,
		"/dev/a?uart-baudrat=1":                 `did you mean "uart-baudrate"`,
		"/dev/a?baudrate=1":                     `did you mean "uart-baudrate"`,
		"/dev/a?colour=red":                     `"colour": unknown`,
		"/dev/a?uart-dtr=maybe":                 `"uart-dtr": "maybe"`,
		"/dev/a?uart-dtr&uart-dtr=off":          "given twice",
		"/dev/a?uart-flow-control&uart-rts=off": `"uart-rts"`,
		"/dev/a?no-reset=0":                     "takes no value",
		"/dev/a?forkpty-arg=1":                  `"forkpty-arg"`,
		"/dev/a?region=DEU":                     `"region"`,
		"/dev/a?max-power-table=1,x":            `"max-power-table": "x"`,
		"/dev/a?iid=1":                          "multiprotocol",
	} {
		if _, err := ParseURL(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: error %v lacks %q", text, err, cause)
		}
	}
}

func FuzzParseURL(f *testing.F) {
	f.Add("spinel+hdlc+uart:///dev/a?uart-baudrate=460800&uart-flow-control&max-power-table=1,2&region=de")
	f.Add("tcp://[::1]:1")
	f.Fuzz(func(t *testing.T, text string) {
		u, err := ParseURL(text)
		if err != nil {
			return
		}
		if again, err := ParseURL(u.String()); err != nil || !reflect.DeepEqual(again, u) {
			t.Errorf("%#v came back as %#v, %v", u, again, err)
		}
		for _, line := range u.probePlan(defaultLine, true) {
			if line.baud <= 0 || line.flow && !line.rts {
				t.Errorf("would try %+v", line)
			}
		}
	})
}
