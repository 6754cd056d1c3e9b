package daemon

import (
	"reflect"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
)

const threeNetworks = `state_dir: /a
networks:
- {name: lab, protocol: rpl, radio: /dev/a, interface: a0, names: {lamp: "fd00::1"}}
- {name: home, protocol: thread, radio: "tcp://192.0.2.1:6638", interface: b0}
- {name: lamps, protocol: lwmesh, radio: "zep://[::1]:17754", interface: c0, mqtt: {broker: hub, password: one}}
`

func parse(t *testing.T, text string) *config.Config {
	t.Helper()
	settings, err := config.Parse("brd.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return settings
}

func TestPlanReload(t *testing.T) {
	list := strings.Fields
	for _, c := range []struct {
		old, edited string
		want        api.Reload
	}{
		{"state_dir: /a", "STATE_DIR: /a/ # the same", api.Reload{}},
		{"networks:", "log: {level: debug}\nhttp: {listen: 80}\ncoap: true\nnetworks:", api.Reload{}},
		{"/dev/a", "/dev/b", api.Reload{Restarted: list("lab")}},
		{"fd00::1", "fd00::2", api.Reload{Restarted: list("lab")}},
		{"b0", "b0, nat64: true", api.Reload{Restarted: list("home")}},
		{"password: one", "password: two", api.Reload{Restarted: list("lamps")}},
		{"networks:", "home_assistant: true\nnetworks:", api.Reload{Restarted: list("home")}},
		{"name: lab", "name: Lab", api.Reload{Started: list("Lab"), Stopped: list("lab")}},
		{"/a\n", "/b\ncontrol_socket: /c\nlog: {format: json}\nlan: {mdns: false}\n",
			api.Reload{NeedsRestart: list("state_dir control_socket log.format lan")}},
	} {
		old, wanted := parse(t, threeNetworks), parse(t, strings.Replace(threeNetworks, c.old, c.edited, 1))
		next, plan := planReload(old, wanted, true)
		if !reflect.DeepEqual(plan, c.want) {
			t.Errorf("%q: got %+v", c.edited, plan)
		}
		if inForce := map[bool]*config.Config{true: wanted, false: old}[plan.NeedsRestart == nil]; !reflect.DeepEqual(next, inForce) {
			t.Errorf("%q: the settings are %+v", c.edited, next)
		}
	}
}

func TestPlanReloadTellsWhatItCannotDo(t *testing.T) {
	router := parse(t, threeNetworks)
	if _, plan := planReload(router, parse(t, strings.Replace(threeNetworks, "b0", "b0, channel: 20", 1)), true); len(plan.Ignored) != 1 {
		t.Errorf("a Thread network's channel: %+v", plan)
	}
	node := parse(t, "state_dir: /a\nnetworks: [{name: lab, protocol: rpl, role: node, radio: /dev/a, key: none}]")
	if next, plan := planReload(node, router, false); !reflect.DeepEqual(next, node) || len(plan.NeedsRestart) != 1 || plan.Started != nil {
		t.Errorf("the first border router: %+v", plan)
	}
	if next, plan := planReload(router, node, true); !reflect.DeepEqual(next, node) || len(plan.NeedsRestart) != 1 || len(plan.Stopped) != 2 {
		t.Errorf("the last border router: %+v", plan)
	}
}
