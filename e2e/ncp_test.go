package e2e_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

const ncpFirmware = "ot-ncp-ftd"

func awaitFault(t *testing.T, host *testbed.Host, text string) {
	t.Helper()
	eventually(t, func() error {
		status, err := host.Status(t.Context())
		if err == nil && (status.State != "no-radio" || !strings.Contains(strings.Join(status.Faults, "\n"), text)) {
			err = fmt.Errorf("%s is %s, with the faults %q", host.Name, status.State, status.Faults)
		}
		return err
	})
}

func TestNCPModeNamesRCPFirmware(t *testing.T) {
	t.Parallel()
	bed := bedtest.New(t, air.Config{})
	if bed == nil {
		return
	}
	router, err := bed.AddRouter("router", testbed.Settings{"protocol": "thread", "ncp": true})
	must(t, err)
	must(t, router.Start())
	awaitFault(t, router, "the dongle runs RCP firmware")
	if output, err := router.Command("dataset", "export").Output(); err != nil || strings.TrimSpace(string(output)) != bed.Dataset.Hex() {
		t.Errorf("the dataset is %q: %v", output, err)
	}
	if output, err := router.Command("commission", "add", "any", "J01NME").CombinedOutput(); err == nil || !strings.Contains(string(output), "ncp: true") {
		t.Errorf("commissioning should name the mode, but gave %q", output)
	}
	must(t, router.Stop())
}

func TestPeersOfTheWrongKindAreNamed(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	for firmware, fault := range map[string]string{ncpFirmware: "the dongle runs NCP firmware", "ot-rcp": "the dongle runs RCP firmware"} {
		host := m.RouterOn(firmware, m.settings(testbed.Settings{"ncp": firmware != ncpFirmware}))
		must(t, host.Start())
		awaitFault(t, host.Host, fault)
	}
}

func TestPeersOfNCPThatFormsANetwork(t *testing.T) {
	nstest.Require(t, avahiTools...)
	m := newOTMesh(t)
	if m == nil {
		return
	}
	settings := testbed.Settings{"protocol": "thread", "thread": nil, "ncp": true, "prefix": meshPrefix.String()}
	brd := m.RouterOn(ncpFirmware, settings)
	must(t, brd.Start())
	awaitRole(t, brd, "leader")
	var err error
	m.dataset, err = dataset.ParseHex(run(t, brd, "dataset", "export"))
	must(t, err)
	router, child := m.router(t, brd), m.device(t, sleepyMode, brd)
	far := m.router(t, router)
	m.reach(t, router, child, far)
	own := awaitAddress(t, brd)

	t.Run("ping", func(t *testing.T) {
		awaitEcho(t, m.LANHost, awaitAddress(t, far), testbed.FullPayload)
		awaitEcho(t, brd.Net, awaitAddress(t, child), testbed.FullPayload)
		awaitEcho(t, m.LANHost, own, 56)
		eventually(t, func() error { return errors.Join(far.Ping(m.lanAddress(t), 1000), far.Ping(own, 56)) })
	})
	t.Run("nodes", func(t *testing.T) {
		rloc := func(node *peers.OpenThread) string { return fmt.Sprintf("0x%04x", rlocOf(t, node)) }
		eventually(t, func() error {
			nodes := listNodes(t, brd.Host, "nodes")
			if c := nodes[rloc(child)]; len(nodes) != 4 || c.Role != "sleepy-child" || c.Addresses[0] != awaitAddress(t, child) ||
				nodes[rloc(router)].Role != "router" || nodes[rloc(far)].Role != "router" {
				return fmt.Errorf("the nodes are %+v", nodes)
			}
			return nil
		})
		awaitStatus(t, brd, "its partition", func(s api.Network) bool {
			return s.Thread.Routers == 3 && s.Thread.Children == 1 && s.Prefix == meshPrefix && s.Channel == m.dataset.Channel()
		})
	})
	t.Run("services", func(t *testing.T) {
		laptop := startAvahi(t, m.LANHost, "laptop", "")
		registerHost(t, far, "lamp", "srp client service add Lamp _matter._tcp 5540")
		awaitShown(t, far, "srp client host", "state:Registered")
		laptop.await(t, `^=;eth0;IPv6;Lamp;.*;lamp.local;`+awaitAddress(t, far).String()+`;5540;`, "avahi-browse", "-prt", "_matter._tcp")
	})
	t.Run("the host's multicast", func(t *testing.T) {
		must(t, far.Do("ipmaddr add "+lamps.String(), "udp open"))
		awaitPing(t, brd.Net, lamps, fmt.Sprint("bytes from ", awaitAddress(t, far)), "-I", testbed.MeshInterface, "-t", "8")
		listener := listenTo(t, brd.Net, testbed.MeshInterface, noisy)
		eventually(t, func() error {
			must(t, far.Do(fmt.Sprint("udp send ", noisy, " ", portOf(noisy), " hello")))
			if len(listener.copies("hello")) == 0 {
				return errors.New("the host's socket has heard nothing")
			}
			return nil
		})
	})
	t.Run("channel", func(t *testing.T) {
		run(t, brd, "dataset", "channel", "12", "--delay", shortestDelay)
		m.checkMoveTo(t, 12, brd, router, child, far)
	})
	for _, fault := range []struct {
		name  string
		cause func()
	}{
		{"reset", brd.Reset},
		{"hang", func() {
			brd.Dongle.Kill()
			awaitFault(t, brd.Host, "answer")
			brd.Reset()
		}},
		{"another dongle", func() {
			must(t, brd.Stop())
			awaitShown(t, router, "netdata show", `^Prefixes:\nRoutes:\nServices:\nContexts:`)
			brd.Dongle = m.Dongle(ncpFirmware)
			m.link(brd, router, child)
			settings["radio"] = brd.Path
			must(t, errors.Join(brd.Configure(settings), brd.Start()))
		}},
	} {
		t.Run(fault.name, func(t *testing.T) {
			fault.cause()
			// The routers wait two minutes for a leader that is gone.
			atLength(t, func() error { return m.answers(t.Context(), far, 16) })
			m.reach(t, far)
			eventually(t, func() error { return far.Ping(own, 56) })
			awaitSameDataset(t, brd, far)
		})
	}
}

func TestPeersOfNCPThatJoins(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	leader := m.leader(t)
	brd := m.RouterOn(ncpFirmware, m.settings(testbed.Settings{"ncp": true, "prefix": meshPrefix.String(), "nat64": true}))
	m.link(brd, leader)
	must(t, brd.Start())
	m.reach(t, leader)
	awaitShown(t, leader, "netdata show", "^"+spelledPrefix(meshPrefix)+" paos low ", "^fc00::/7 s med ", "/96 sn low ")

	t.Run("role node", func(t *testing.T) {
		dongle := m.Dongle(ncpFirmware)
		node := m.Node(m.settings(testbed.Settings{"ncp": true, "radio": dongle.Path}))
		m.link(dongle, leader)
		must(t, node.Start())
		m.reach(t, node)
		awaitEcho(t, node.Net, m.lanAddress(t), 56)
		must(t, node.Stop())
	})
	t.Run("better prefix", func(t *testing.T) {
		must(t, leader.Do("prefix add "+betterPrefix.String()+" paos med", "netdata register"))
		awaitStatus(t, brd, "the better prefix", func(s api.Network) bool { return s.Prefix == betterPrefix && len(s.Addresses) == 1 })
		must(t, leader.Lacks("netdata show", spelledPrefix(meshPrefix)+" paos"))
		awaitEcho(t, m.LANHost, awaitAddress(t, leader), 56)
	})
	t.Run("channel", func(t *testing.T) {
		run(t, brd, "dataset", "channel", "20", "--delay", shortestDelay)
		m.checkMoveTo(t, 20, brd, leader)
	})
	t.Run("another network", func(t *testing.T) {
		left := run(t, brd, "dataset", "export")
		m.dataset = dataset.Random(rand.New(rand.NewPCG(3, 4))).WithChannel(25)
		other := m.leader(t)
		m.link(brd, other)
		run(t, brd, "dataset", "import", "--join", m.dataset.Hex())
		m.reach(t, other)
		if replaced := run(t, brd, "dataset", "export", "--replaced"); replaced != left {
			t.Errorf("the replaced dataset is %s, not %s", replaced, left)
		}

		must(t, brd.Stop())
		brd.Dongle = m.Dongle("ot-rcp")
		m.link(brd, other)
		must(t, errors.Join(brd.Configure(testbed.Settings{"protocol": "thread", "thread": nil, "radio": brd.Path}), brd.Start()))
		awaitRole(t, brd, "child", "router")
		awaitSameDataset(t, brd, other)
	})
}
