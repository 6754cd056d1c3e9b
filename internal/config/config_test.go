package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

const (
	testKey = "00112233445566778899aabbccddeeff"
	first   = "networks:\n- {name: a, protocol: rpl, radio: /dev/a"
	second  = "}\n- {name: b, protocol: rpl, radio: /dev/b"
)

func parse(text string) (*Config, error) {
	file, err := yamlfile.Parse("brd.yaml", []byte(text))
	if err != nil {
		return nil, err
	}
	return read(file, "/etc/brd")
}

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func example(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("../../configs", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestExamples(t *testing.T) {
	want := map[string]string{
		"minimal.yaml":         "border-router 0xabcd auto storing mrhof aggregate",
		"reference.yaml":       "border-router 0xabcd auto storing mrhof aggregate",
		"thread.yaml":          "border-router",
		"thread-ncp.yaml":      "border-router",
		"linux-node.yaml":      "node 0xabcd (hidden)",
		"riot.yaml":            "border-router 0x0023 none storing of0 off",
		"lwmesh.yaml":          "border-router 0x1234 none",
		"pikrit.yaml":          "border-router 0xabcd auto",
		"contiki-lite.yaml":    "border-router 0xabcd none non-storing mrhof off",
		"contiki-classic.yaml": "border-router 0xabcd none storing mrhof off",
	}
	paths, err := filepath.Glob("../../configs/*.yaml")
	if err != nil || len(paths) != len(want) {
		t.Fatalf("examples: %v, %v", paths, err)
	}
	for name, summary := range want {
		n := mustParse(t, strings.Replace(example(t, name), "PASTE THE KEY HERE", testKey, 1)).Show().Networks[0]
		if got := strings.TrimSpace(fmt.Sprintln(n.Role, n.PAN, n.Key, n.RPL.Mode, n.RPL.Objective, n.RPL.MHCL)); got != summary {
			t.Errorf("%s: %s, want %s", name, got, summary)
		}
	}
	if _, err := Load("../../configs/linux-node.yaml"); err == nil {
		t.Error("the node's example runs with its placeholder for a key")
	}
}

func TestReferenceStatesEveryDefault(t *testing.T) {
	shown, err := yaml.Marshal(mustParse(t, example(t, "minimal.yaml")).Show())
	if err != nil {
		t.Fatal(err)
	}
	var defaults, reference any
	if err := yaml.Unmarshal(shown, &defaults); err != nil {
		t.Fatal(err)
	}
	quoted := strings.Replace(example(t, "reference.yaml"), "0xabcd", `"0xabcd"`, 1)
	if err := yaml.Unmarshal([]byte(quoted), &reference); err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(defaults, reference) {
		t.Errorf("defaults  %v\nreference %v", defaults, reference)
	}
}

func TestEveryKeyIsRead(t *testing.T) {
	c := mustParse(t, `{"state_dir": "state", "control_socket": "/tmp/s", "log": {"level": "DEBUG", "format": "json"},
		"lan": {"interface": "eth1", "advertise": false, "on_link_prefix": "fd00:2::/64"},
		"networks": [{"name": "Küche 1", "protocol": "rpl", "radio": "zep://[::1]:17754", "interface": "mesh",
			"channel": 11, "pan_id": "12e3", "tx_power": -4, "key": "`+testKey+`", "security_level": 6, "prefix": "FD00:1::/64",
			"rpl": {"mode": "non-storing", "objective": "of0", "instance": 30, "route_limit": 9, "stock_context": "fd00:3::/64",
				"multicast": "MPL", "groups": ["FF05::1234"]}},
			{"name": "b", "protocol": "rpl", "role": "node", "radio": "zep://[::1]:17754", "key": "none"}]}`)
	got, err := json.Marshal(c.Show())
	want := `{"state_dir":"/etc/brd/state","control_socket":"/tmp/s","log":{"level":"debug","format":"json"},` +
		`"lan":{"interface":"eth1","advertise":false,"on_link_prefix":"fd00:2::/64","mdns":false},"networks":[` +
		`{"name":"Küche 1","protocol":"rpl","role":"border-router","radio":"zep://[::1]:17754","interface":"mesh",` +
		`"channel":11,"pan_id":"0x12e3","tx_power":-4,"key":"(hidden)","security_level":6,"prefix":"fd00:1::/64","dns":true,` +
		`"rpl":{"mode":"non-storing","mhcl":"off","objective":"of0","instance":30,"route_limit":9,"stock_context":"fd00:3::/64",` +
		`"multicast":"mpl","groups":["ff05::1234"]}},` +
		`{"name":"b","protocol":"rpl","role":"node","radio":"zep://[::1]:17754","interface":"wpan1",` +
		`"channel":26,"pan_id":"0xabcd","key":"none","rpl":{"route_limit":4096,"stock_context":"fd00::/64","multicast":"unicast"}}],"http":{"listen":"127.0.0.1:8081"}}`
	if err != nil || string(got) != want {
		t.Errorf("got  %s, %v\nwant %s", got, err, want)
	}
	if key := c.Networks[0].Key; fmt.Sprintf("%x", key[:]) != testKey {
		t.Errorf("key %x", key[:])
	}
}

func TestOnLinkPrefix(t *testing.T) {
	for word, want := range map[string]LAN{
		"auto":      {Advertise: true, OnLink: true},
		"Off":       {Advertise: true},
		"fd01::/64": {Advertise: true, OnLink: true, OnLinkPrefix: netip.MustParsePrefix("fd01::/64")},
	} {
		if got := mustParse(t, first+"}\nlan:\n  mdns: false\n  on_link_prefix: "+word).LAN; got != want {
			t.Errorf("%s: %+v", word, got)
		}
	}
}

func TestMistakes(t *testing.T) {
	for text, want := range map[string]string{
		"":                                      "1: networks: is missing",
		"networks:\n- {name: a, protocol: rpl}": "2: radio: is missing",
		"networks:\n- {name: a, protocol: rpl, radio: ttyACM0}":  "2: radio: ",
		"networks:\n- {name: ../a, protocol: rpl, radio: /a}":    "2: name: must start with",
		first + ", thread: {}}":                                  "2: thread: does not apply",
		first + ", chanel: 11}":                                  `2: unknown key "chanel"; did you mean "channel"?`,
		first + ", channel: 10}":                                 "2: channel: must be a whole number from 11 to 26",
		first + ", pan_id: ffff}":                                "2: pan_id: is the broadcast",
		first + ", pan_id: 43981}":                               "2: pan_id: must be 4 hex digits",
		first + ", key: non}":                                    `2: key: must be one of: 32 hex digits, none, auto; did you mean "none"?`,
		first + ", key: }":                                       "2: key: has no value",
		first + ", key: none, security_level: 5}":                "2: security_level: has no effect",
		first + ", key: none, riot_mic: true}":                   "2: riot_mic: has no effect",
		first + ", security_level: 4}":                           "2: security_level: must be a whole number from 5 to 7",
		first + ", role: node}":                                  "2: key: a node needs the network's key",
		first + ", role: node, key: auto}":                       "2: key: a node needs the network's key",
		first + ", role: node, key: none, prefix: 'fd00::/64'}":  "2: prefix: is set on the border router",
		first + ", role: node, key: none, rpl: {mode: storing}}": "2: mode: is set on the border router",
		first + ", prefix: 'fd00::/48'}":                         "2: prefix: must be an IPv6 prefix of length 64",
		first + ", prefix: 'fd00::1/64'}":                        "2: prefix: is an address",
		first + ", prefix: 'fe80::/64'}":                         "2: prefix: must be a global or unique local",
		first + ", prefix: '::/64'}":                             "2: prefix: must be a global or unique local",
		first + ", interface: a-name-that-is-too-long}":          "2: interface: must be an interface name",
		first + ", rpl: {mode: non-storing, mhcl: greedy}}":      "2: mhcl: needs mode: storing",
		first + "}\n- {name: A, protocol: rpl, radio: /dev/b}":   "3: name: line 2 already uses this name",
		first + "}\n- {name: b, protocol: rpl, radio: 'spinel+hdlc+uart:///dev/a?uart-baudrate=9600'}": "3: radio: line 2 already uses this radio",
		first + ", interface: wpan1" + second + "}":                                                    "3: interface: would default to wpan1, which line 2",
		first + ", prefix: 'fd00::/64'" + second + ", prefix: 'FD00:0::/64'}":                          "3: prefix: line 2 already uses this prefix",
		first + ", prefix: 'fd00::/64'}\nlan: {on_link_prefix: 'fd00::/64'}":                           "2: prefix: line 3 already uses this prefix",
		first + ", interface: eth0}\nlan: {interface: eth0}":                                           "2: interface: line 3 already uses this interface",
		first + "}\nlan: {on_link_prefix: of}":                                                         `3: on_link_prefix: must be one of: auto, off, a /64 prefix; did you mean "off"?`,
		first + "}\ncontrol_socket: /" + strings.Repeat("x", 107):                                      "3: control_socket: a socket's path",
	} {
		_, err := parse(text)
		if err == nil || !strings.HasPrefix(err.Error(), "brd.yaml:"+want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\ngot %v\nwant only %s", text, err, want)
		}
	}
}

func TestALinkToARadioIsTheSameRadio(t *testing.T) {
	device, link := filepath.Join(t.TempDir(), "ttyACM0"), filepath.Join(t.TempDir(), "by-id")
	if err := errors.Join(os.WriteFile(device, nil, 0o600), os.Symlink(device, link)); err != nil {
		t.Fatal(err)
	}
	_, err := parse(strings.NewReplacer("/dev/a", device, "/dev/b", link).Replace(first + second + "}"))
	if err == nil || !strings.Contains(err.Error(), "already uses this radio") {
		t.Errorf("got %v", err)
	}
}

func TestControlSocketIsFoundDespiteOtherMistakes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "brd.yaml")
	if err := os.WriteFile(path, []byte("control_socket: /run/x\nnetwroks:\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if socket, err := ControlSocket(path); socket != "/run/x" || err != nil {
		t.Errorf("got %q, %v", socket, err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(first + ", key: none, pan_id: 0x23, rpl: {mode: non-storing}" + second + ", prefix: 'fd00::/64'}\nlan: {interface: e}")
	f.Fuzz(func(t *testing.T, text string) {
		c, err := parse(text)
		if err != nil || slices.ContainsFunc(c.Networks, func(n Network) bool { return n.Key != nil || n.Thread.Seed.CheckComplete() == nil }) {
			return
		}
		shown, err := yaml.Marshal(c.Show())
		if err != nil {
			t.Fatal(err)
		}
		if again := mustParse(t, string(shown)); !reflect.DeepEqual(again.Show(), c.Show()) {
			t.Errorf("what is shown reads back differently:\n%s", shown)
		}
	})
}
