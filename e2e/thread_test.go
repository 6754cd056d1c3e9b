package e2e_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/e2e/internal/tshark"
	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

// threadNode spells out the JSON names, so that a change of one fails here.
type threadNode struct {
	RLOC16    string       `json:"rloc16"`
	Role      string       `json:"role"`
	Addresses []netip.Addr `json:"addresses"`
	Queued    int          `json:"queued"`
	Children  []threadNode `json:"children"`
	// above is the RLOC16 of the node under which `brd topology` has this one.
	above string
}

// listNodes returns what `brd nodes` or `brd topology` prints, by RLOC16.
func listNodes(t *testing.T, host *testbed.Host, command string) map[string]threadNode {
	t.Helper()
	output, err := host.Command(command, "--json").Output()
	must(t, err)
	var nodes []threadNode
	must(t, json.Unmarshal(output, &nodes))
	byRLOC := map[string]threadNode{}
	for ; len(nodes) > 0; nodes = nodes[1:] {
		byRLOC[nodes[0].RLOC16] = nodes[0]
		for _, child := range nodes[0].Children {
			child.above = nodes[0].RLOC16
			nodes = append(nodes, child)
		}
	}
	return byRLOC
}

func threadCapture(t *testing.T, path string, active dataset.Dataset) (capture tshark.Capture) {
	t.Helper()
	eventually(t, func() (err error) { // a record may be half written
		capture, err = tshark.Thread(path, active.Value(dataset.NetworkKey), active.MeshLocalPrefix())
		return err
	})
	return capture
}

func TestThreadMesh(t *testing.T) {
	t.Parallel()
	bed := bedtest.New(t, air.Config{}, append([]string{"ping", "tshark"}, sshTools...)...)
	if bed == nil {
		return
	}
	router, err := bed.AddRouter("router", testbed.Settings{"protocol": "thread", "prefix": meshPrefix.String()})
	must(t, err)
	m := &mesh{Bed: bed, router: router}
	must(t, router.Start())
	m.reach(t, router)
	for hop, near := 1, router; hop <= 3; hop++ {
		node, err := bed.AddNode(fmt.Sprint("node", hop), testbed.Settings{"protocol": "thread"})
		must(t, err)
		bed.Line(near, node)
		must(t, node.Start())
		m.nodes, m.addresses, near = append(m.nodes, node), append(m.addresses, m.reach(t, node)), node
	}

	t.Run("ping", func(t *testing.T) {
		for _, address := range m.addresses {
			awaitEcho(t, m.LANHost, address, 56)
			awaitEcho(t, m.LANHost, address, testbed.FullPayload)
		}
	})
	t.Run("ssh", m.checkLogin)
	t.Run("topology", func(t *testing.T) {
		eventually(t, func() error {
			tree, above := listNodes(t, router, "topology"), ""
			for _, host := range bed.Hosts() {
				status, err := host.Status(t.Context())
				if err != nil || status.Thread == nil || tree[status.Thread.RLOC16].above != above ||
					!slices.Equal(tree[status.Thread.RLOC16].Addresses, status.Addresses) {
					return errors.Join(err, fmt.Errorf("%s is not under %q in %+v", host.Name, above, tree))
				}
				above = status.Thread.RLOC16
			}
			return nil
		})
	})
	t.Run("capture", m.checkThreadCapture)
}

func (m *mesh) checkThreadCapture(t *testing.T) {
	for _, host := range slices.Backward(m.Hosts()) {
		must(t, host.Stop())
		host.Dongle.Unplug()
	}
	capture := threadCapture(t, m.CapturePath, m.Dataset)
	must(t, capture.Check())
	_, far := m.farthest()
	for what, filter := range map[string]string{
		"an advertisement with routes": `mle.cmd == 4 && mle.tlv.route64.id_mask`,
		"network data for a new child": `mle.cmd == 12 && thread_nwd.tlv.prefix`,
		"an address solicit":           `coap.opt.uri_path_recon == "/a/as"`,
		"a full ping, mesh-under":      fmt.Sprintf(`6lowpan.mesh.hops && icmpv6.type == 128 && ipv6.plen == 1240 && ipv6.dst == %s`, far),
		"OpenSSH's greeting":           `tcp.checksum.status == "Good" && tcp.payload contains "SSH-2.0-OpenSSH"`,
	} {
		if frames, err := capture.Fields(filter, "frame.number"); len(frames) == 0 {
			t.Errorf("the capture should show %s: %v", what, err)
		}
	}
	if plain, err := capture.Fields(`wpan.security == 0 && ipv6 && !mle`, "frame.number"); err != nil || len(plain) > 0 {
		t.Errorf("packets in the clear: %v, %v", plain, err)
	}
	capture.Key = strings.Repeat("5a", 16)
	if capture.Check() == nil {
		t.Error("the check passes with a wrong key")
	}
}
