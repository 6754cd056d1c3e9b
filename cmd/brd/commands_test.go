package main

import (
	"context"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/mesh"
)

const testKey = "00112233445566778899aabbccddeeff"

func execute(ctx context.Context, args ...string) (string, error) {
	var out strings.Builder
	root := newRootCommand()
	root.SetArgs(args)
	root.SetOut(&out)
	root.SetErr(&out)
	err := root.ExecuteContext(ctx)
	return out.String(), err
}

// writeConfig puts the state and the socket beside the file.
func writeConfig(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "brd.yaml")
	if err := os.WriteFile(path, []byte("state_dir: state\ncontrol_socket: sock\n"+text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestCommandsWithoutADaemon(t *testing.T) {
	files := strings.NewReplacer("GOOD", writeConfig(t, `networks:
- {name: given, protocol: rpl, radio: /dev/a, key: `+testKey+`}
- {name: open, protocol: rpl, radio: /dev/b, key: none}
- {name: new, protocol: rpl, radio: /dev/c}`), "BAD", writeConfig(t, "netwrks: []\nlog: {level: loud}"))
	for _, c := range []struct{ line, output, failure string }{
		{line: "--config GOOD config check", output: "key: (hidden)"},
		{line: "config check --json --network open --config GOOD", output: `"key": "none"`},
		{line: "config check --config BAD", failure: "did you mean \"networks\"?\n"},
		{line: "config chek", failure: "unknown command"},
		{line: "key --config GOOD --network given", output: testKey + "\n"},
		{line: "key --config GOOD --network open", output: "none\n"},
		{line: "key --config GOOD --network new", failure: "has no key yet"},
		{line: "key --config GOOD", failure: "--network: given, open, new"},
		{line: "status --config GOOD", failure: "the daemon is not running"},
		{line: "nodes --config BAD", failure: "the daemon is not running"},
		{line: "topology --config GOOD.absent", failure: "no configuration"},
		{line: "run --config BAD", failure: "the configuration has mistakes"},
		{line: "version --json", output: `"version"`},
		{line: "completion bash", output: "__start_brd"},
	} {
		output, err := execute(t.Context(), strings.Fields(files.Replace(c.line))...)
		if (err != nil) != (c.failure != "") || err != nil && !strings.Contains(err.Error(), c.failure) || !strings.Contains(output, c.output) {
			t.Errorf("brd %s: %q, %v", c.line, output, err)
		}
		if !strings.HasPrefix(c.line, "key") && strings.Contains(output, testKey[4:12]) {
			t.Errorf("brd %s shows the key", c.line)
		}
	}
}

func expectTable[T any](t *testing.T, show func(*table, T), value T, want string) {
	t.Helper()
	var (
		tab table
		out strings.Builder
	)
	show(&tab, value)
	if err := tab.print(&out); err != nil || "\n"+out.String() != want {
		t.Errorf("got\n%s%v\nwant%s", out.String(), err, want)
	}
}

func TestNodeTables(t *testing.T) {
	node := func(n mesh.Node, addresses ...string) api.Node {
		for _, a := range addresses {
			n.Addresses = append(n.Addresses, netip.MustParseAddr(a))
		}
		return api.Node{Network: "lab", Node: n}
	}
	self := node(mesh.Node{ID: "02:01", Self: true}, "fe80::1", "fd00::1", "fd00::a")
	near := node(mesh.Node{ID: "02:02", Hops: 1, LastSeenSeconds: 65, Link: &mesh.LinkQuality{RSSI: -60, ETX: 1.25}}, "fe80::2")
	far := node(mesh.Node{ID: "fd00::3", LastSeenSeconds: 90_000}, "fd00::3")
	expectTable(t, showNodes, []api.Node{self, near, far}, `
ADDRESS  LINK ADDRESS  HOPS  SEEN       LINK
fd00::1  02:01         0     this host
fd00::a
fe80::2  02:02         1     1m5s ago   -60 dBm, ETX 1.2
fd00::3  -             -     1d1h ago
`)
	expectTable(t, showTopology, []*api.Branch{{Node: self, Children: []*api.Branch{
		{Node: near, Children: []*api.Branch{{Node: far, Indirect: true}}}, {Node: node(mesh.Node{ID: "02:04"})},
	}}}, `
lab:
fd00::1 fd00::a  02:01  this host
├─ fe80::2       02:02  -60 dBm, ETX 1.2
│  └┄ fd00::3           parent unknown
└─ -             02:04
`)
}

func TestStatusShowsFaultsAndDropsAsPlainText(t *testing.T) {
	expectTable(t, showStatus, api.Status{Version: "v1", UptimeSeconds: 5, Networks: []api.Network{{
		Name: "lab", Protocol: "rpl", Role: "node", Status: mesh.Status{State: "no-radio"}, Faults: []string{"unplugged"},
		Interface: "wpan0", Channel: 26, PAN: "0xabcd", Radio: mesh.RadioStatus{Firmware: "a\x1b[2J\nb"},
		Counters: map[string]uint64{"mac_tx_frames": 9, "mac_tx_no_ack": 2, "mac_rx_replayed": 0, "tun_too_big": 1},
	}}}, `
lab: no-radio (rpl node)
  FAULT          unplugged
  firmware       a�[2J b
  link           channel 26, PAN 0xabcd, open
  interface      wpan0
  nodes          0
  frames         9 sent, 0 received
  drops, errors  mac_tx_no_ack 2
                 tun_too_big 1

brd v1, running for 5s
`)
}
