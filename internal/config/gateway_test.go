package config

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/gateway"
)

const (
	firstLwMesh = "networks:\n- {name: a, protocol: lwmesh, radio: /a"
	firstPikrit = "networks:\n- {name: a, protocol: pikrit, radio: /a"
)

func TestGatewayKeysAsUsersTypeThem(t *testing.T) {
	l := mustParse(t, firstLwMesh+", lwmesh: {address: 0011, routing: AODV, cipher: XTEA-B, groups: [0x21, 12e3], ack_control: 0x80}}")
	want := LwMesh{Address: 0x11, Routing: "aodv", Cipher: "xtea-b", Groups: []uint16{0x21, 0x12e3}, MemberRadius: 4, NonMemberRadius: 2, AckControl: 0x80}
	if got := l.Networks[0].Gateway.LwMesh; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
	p := mustParse(t, firstPikrit+", pikrit: {nodes: [A1B20004, 00000011, 12e34567], passive_nodes: 0x22}}")
	if got := p.Networks[0].Gateway.Pikrit; !reflect.DeepEqual(got, Pikrit{Address: 1, Nodes: []gateway.Address{0xa1b20004, 0x11, 0x12e34567}, PassiveNodes: []gateway.Address{0x22}}) {
		t.Errorf("got %+v", got)
	}
}

func TestBrokers(t *testing.T) {
	for text, want := range map[string]string{
		"broker.lan": "mqtt://broker.lan:1883", "10.0.0.2:1884": "mqtt://10.0.0.2:1884", "MQTTS://[fd00::2]/": "mqtts://[fd00::2]:8883",
	} {
		c := mustParse(t, firstLwMesh+", mqtt: {broker: '"+text+"', password: hunter2}}")
		shown, _ := json.Marshal(c.Show())
		if !strings.Contains(string(shown), `"broker":"`+want+`","password":"(hidden)","topic":"brd/a"`) || c.Networks[0].Gateway.MQTT.Password != "hunter2" {
			t.Errorf("%s: %s", text, shown)
		}
	}
}

func TestMistakesInGatewayKeys(t *testing.T) {
	const node = ", role: node, key: none"
	for text, want := range map[string]string{
		firstLwMesh + ", lwmesh: {address: 12}}":                       "address: must be 4 hex digits",
		firstLwMesh + ", lwmesh: {address: ffff}}":                     "address: is the broadcast address",
		firstLwMesh + node + "}":                                       "address: a node needs an address",
		firstLwMesh + ", key: none, lwmesh: {cipher: aes}}":            "cipher: has no effect",
		firstLwMesh + ", pikrit: {}}":                                  "pikrit: does not apply",
		firstLwMesh + ", sink: 10.0.0.1}":                              "sink: must be the IPv6 address",
		firstLwMesh + ", mqtt: {broker: 'http://b'}}":                  "broker: must be a host",
		firstLwMesh + ", mqtt: {broker: 'mqtt://me:secret@b'}}":        "broker: cannot hold a name or a password",
		firstLwMesh + ", mqtt: {broker: b, topic: 'a/#'}}":             "topic: must be the start of a topic",
		firstLwMesh + ", mqtt: {topic: a}}":                            "broker: is missing",
		first + ", mqtt: {broker: b}}":                                 "mqtt: is for lwmesh and pikrit",
		firstPikrit + "}":                                              "nodes: is missing",
		firstPikrit + ", pikrit: {nodes: [0x2, 00000002]}}":            "nodes: 00000002 is listed twice",
		firstPikrit + ", pikrit: {nodes: [0x1]}}":                      "nodes: 00000001 is the coordinator's",
		firstPikrit + node + ", pikrit: {address: 0x0}}":               "address: cannot be zero",
		firstPikrit + node + ", pikrit: {address: 0x2, nodes: [0x3]}}": "nodes: is set on the border router",
	} {
		if _, err := parse(text); err == nil || !strings.HasPrefix(err.Error(), "brd.yaml:2: "+want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\ngot %v\nwant only %s", text, err, want)
		}
	}
}
