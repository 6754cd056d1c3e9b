package e2e_test

import (
	"bytes"
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"testing"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

func backUp(t *testing.T, host *testbed.Host) []byte {
	t.Helper()
	file, err := host.Command("backup", "-").Output()
	must(t, err)
	return file
}

func restore(t *testing.T, host *testbed.Host, file []byte) {
	t.Helper()
	cmd := host.Command("restore", "-")
	cmd.Stdin = bytes.NewReader(file)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	must(t, host.Start())
}

// nonceAddress is from the log, as the status has the shorter address of Lightweight Mesh and Pikrit.
func nonceAddress(host *testbed.Host) string {
	return regexp.MustCompile(`link_address=\S+`).FindString(host.Log())
}

// One backup goes to two hosts in turn, after the first host has run on. No node is restarted, and the
// prefix is a generated one, so a node is at its old address only if the state has moved.
func TestRestoreAnOldBackupTwice(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		router, node testbed.Settings
		// extended says that every secured frame names the address that is in its nonce.
		extended bool
	}{
		"mhcl":        {testbed.Settings{}, nil, true},
		"non-storing": {testbed.Settings{"rpl": testbed.Settings{"mode": "non-storing"}}, nil, true},
		"thread":      {testbed.Settings{"protocol": "thread"}, testbed.Settings{"protocol": "thread"}, false},
		"lwmesh": {
			testbed.Settings{"protocol": "lwmesh"},
			testbed.Settings{"protocol": "lwmesh", "lwmesh": testbed.Settings{"address": "0x0004"}}, false,
		},
		"pikrit": {
			testbed.Settings{"protocol": "pikrit", "pikrit": testbed.Settings{"nodes": []string{"a1b20004"}}},
			testbed.Settings{"protocol": "pikrit", "pikrit": testbed.Settings{"address": "a1b20004"}}, true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			bed := bedtest.New(t, air.Config{}, "ping")
			if bed == nil {
				return
			}
			router, err := bed.AddRouter("first", c.router)
			must(t, err)
			node, err := bed.AddNode("node", c.node)
			must(t, err)
			bed.Line(router, node)
			m := &mesh{Bed: bed, router: router, nodes: []*testbed.Host{node}}
			m.start(t)
			file := backUp(t, router)
			used := map[string]bool{nonceAddress(router): true}
			// A restart takes the counters beyond those that the backup knows of.
			must(t, router.Stop())
			must(t, router.Start())
			m.reach(t, node)

			settings := maps.Clone(c.router)
			settings["thread"] = nil // the dataset must come from the backup
			for _, name := range []string{"second", "third"} {
				must(t, router.Stop())
				router, err = bed.AddRouter(name, settings)
				must(t, err)
				bed.Line(router, node)
				restore(t, router, file)
				awaitEcho(t, bed.LANHost, m.addresses[0], 56)
				used[nonceAddress(router)] = true
			}
			if len(used) != 3 || used[""] {
				t.Errorf("three hosts have sent as %v", used)
			}
			if c.extended {
				must(t, checkFrameCounters(m.frames(t), len(bed.Hosts())))
			}
		})
	}
}

// The restored root does not know of the range that it gave the second node, and may give it to the third.
func TestRestoreGivesNoMHCLAddressTwice(t *testing.T) {
	m := newMesh(t, 1, nil)
	if m == nil {
		return
	}
	m.start(t)
	file := backUp(t, m.router)
	join := func(name string, near *testbed.Host) {
		node, err := m.AddNode(name, nil)
		must(t, err)
		m.Line(near, node)
		must(t, node.Start())
		m.nodes = append(m.nodes, node)
		m.reach(t, node)
	}
	join("node2", m.router)
	must(t, m.router.Stop())

	moved, err := m.AddRouter("moved", testbed.Settings{"prefix": meshPrefix.String()})
	must(t, err)
	restore(t, moved, file)
	join("node3", moved)
	m.Line(m.nodes[0], moved, m.nodes[1])
	eventually(t, func() error {
		users := map[netip.Addr]string{}
		for _, node := range m.nodes {
			users[m.reach(t, node)] = node.Name
		}
		if len(users) != len(m.nodes) || users[m.addresses[0]] != m.nodes[0].Name {
			return fmt.Errorf("the addresses are %v, and the first node had %s", users, m.addresses[0])
		}
		return nil
	})
}
