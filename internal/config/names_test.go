package config

import (
	"maps"
	"strings"
	"testing"
)

func TestNamesAsUsersTypeThem(t *testing.T) {
	got := mustParse(t, first+`, names: {Pump: 02:11:22:33:44:55:66:AA, valve.local: "02-11-22-33-44-55-66-77",
		7: 0211223344556678, gate: 0x0004, door: 0x00 0X05, lamp: "FD00:1:0::7", far: "fd00:1:2:3:4:5:6:7"}}`).Networks[0].Names
	want := map[string]string{
		"pump": "02112233445566aa", "valve": "0211223344556677", "7": "0211223344556678", "gate": "0004", "door": "0005",
		"lamp": "fd00:1::7", "far": "fd00:1:2:3:4:5:6:7",
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestMistakesInNames(t *testing.T) {
	for text, want := range map[string]string{
		first + ", names: [pump]}":                                          `2: names: expected "key: value"`,
		first + ", names: {my pump: 0004}}":                                 `2: names: "my pump" is no host name`,
		first + ", names: {'02:11:22:33:44:55:66:77': pump}}":               "2: names: the name comes first",
		first + ", names: {pump: '02:11:22:33:44:55:66:7'}}":                "2: names: must be the node's link address",
		first + ", names: {pump: 192.168.1.20}}":                            "2: names: must be the node's link address",
		first + ", names: {pump: 10.0.0.1234}}":                             "2: names: must be the node's link address",
		first + ", names: {pump: 'fe80::1'}}":                               "2: names: must be the node's link address",
		first + ", names: {pump: }}":                                        "2: names: has no value",
		first + ", names: {pump: 0004}" + second + ", names: {Pump: 0005}}": "3: names: line 2 already uses this node name",
		first + ", role: node, key: none, dns: true}":                       "2: dns: is set on the border router",
	} {
		if _, err := parse(text); err == nil || !strings.HasPrefix(err.Error(), "brd.yaml:"+want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\ngot %v\nwant only %s", text, err, want)
		}
	}
}

func TestMulticastDNSFollowsAdvertise(t *testing.T) {
	for lan, want := range map[string]bool{"{}": true, "{advertise: no}": false, "{advertise: no, mdns: yes}": true, "{mdns: off}": false} {
		if got := mustParse(t, first+"}\nlan: "+lan).LAN.MDNS; got != want {
			t.Errorf("%s: %v", lan, got)
		}
	}
}
