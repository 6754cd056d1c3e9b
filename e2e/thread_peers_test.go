package e2e_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/e2e/internal/peers"
)

// Without brd, so that a failure of the medium or the consoles is not taken for one of brd's.
func TestPeersOfOpenThreadHearEachOther(t *testing.T) {
	t.Parallel()
	site := peers.New(t)
	if site == nil {
		return
	}
	leader, child := site.OpenThread("ot-cli-ftd"), site.OpenThread("ot-cli-mtd")
	site.Line(leader, child)
	for _, node := range []struct {
		*peers.OpenThread
		// Only a whole dataset lets a node lead, and a part is enough to join.
		start, role string
	}{{leader, "dataset init new", "leader"}, {child, "dataset clear", "child"}} {
		must(t, node.Do(node.start, "dataset networkkey "+peersKey, "dataset channel 15", "dataset panid 0x1234",
			"dataset commit active", "ifconfig up", "thread start"))
		eventually(t, func() error {
			state, err := node.Ask("state")
			if err == nil && !strings.Contains(state, node.role) {
				err = fmt.Errorf("not a %s: %q", node.role, state)
			}
			return err
		})
	}
}
