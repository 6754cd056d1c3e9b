package e2e_test

import (
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

// oldState is testdata/state-1/PROTOCOL/expected.json. Beside it lie the state folders of a router and a
// node, as the first release wrote them. They must never be written again: later releases add their own.
type oldState struct {
	Router, Node testbed.Settings
	Key          string
	Address      netip.Addr
	// Listed are texts that `brd nodes` printed.
	Listed []string
}

func TestStateOfTheFirstReleaseOpens(t *testing.T) {
	t.Parallel()
	for _, protocol := range []string{"rpl", "thread", "lwmesh", "pikrit"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			bed := bedtest.New(t, air.Config{}, "ping")
			if bed == nil {
				return
			}
			folder := filepath.Join("testdata", "state-1", protocol)
			var old oldState
			text, err := os.ReadFile(filepath.Join(folder, "expected.json"))
			must(t, err)
			must(t, json.Unmarshal(text, &old))
			router, err := bed.AddRouter("router", old.Router)
			must(t, err)
			node, err := bed.AddNode("node", old.Node)
			must(t, err)
			bed.Line(router, node)
			for _, host := range bed.Hosts() {
				must(t, os.CopyFS(host.StateDir, os.DirFS(filepath.Join(folder, host.Name))))
				must(t, host.Start())
			}

			// The router's key and prefix were generated, so only its state has them.
			awaitEcho(t, bed.LANHost, old.Address, 56)
			awaitPrint(t, router, true, old.Key, "key")
			for _, text := range old.Listed {
				awaitPrint(t, router, true, text, "nodes")
			}
			for _, host := range bed.Hosts() {
				if log := host.Log(); strings.Contains(log, "level=ERROR") {
					t.Errorf("%s has logged an error:\n%s", host.Name, log)
				}
			}
		})
	}
}
