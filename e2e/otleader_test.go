package e2e_test

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/dataset"
)

// shortestDelay is the least that a leader accepts for a pending dataset.
const shortestDelay = "30s"

var betterPrefix = netip.MustParsePrefix("2001:db8:7:8::/64")

func spelledPrefix(p netip.Prefix) string {
	groups := strings.Split(spelled(p.Addr()), ":")
	return fmt.Sprintf("%s::/%d", strings.Join(groups[:p.Bits()/16], ":"), p.Bits())
}

func TestPeersOfThreadLedByBrd(t *testing.T) {
	b := newBridge(t)
	if b == nil {
		return
	}
	t.Run("network data", b.checkNetworkData)
	t.Run("anycast", b.checkAnycast)
	t.Run("better prefix", func(t *testing.T) { b.checkYield(t, b.brd, b.left, b.rightChild, b.ownChild) })
	t.Run("active get and set", b.checkActiveCommands)
	t.Run("channel by brd", func(t *testing.T) {
		run(t, b.brd, "dataset", "channel", "20", "--delay", shortestDelay)
		b.checkMoveTo(t, 20, b.brd, b.all()...)
	})
	t.Run("channel by OpenThread", func(t *testing.T) {
		must(t, b.right.Do("dataset clear", "dataset channel 25", "dataset delay 30000", "dataset updater start"))
		awaitShown(t, b.left, "dataset pending", "^Channel: 25$")
		must(t, b.left.Do("dataset mgmtgetcommand pending"))
		b.awaitFrame(t, fmt.Sprintf("wpan.src16 == %d && coap.code == 68 && coap contains 00:03:00:00:19 && coap contains 34:04", b.rloc(t)))
		b.checkMoveTo(t, 25, b.brd, b.all()...)
	})
}

func (b *bridge) checkNetworkData(t *testing.T) {
	left, own := ask(t, b.left, "rloc16"), fmt.Sprintf("%04x", b.rloc(t))
	must(t, b.left.Do("prefix add fd00:1:1:1::/64 os", "prefix add fd00:2:2:2::/64 o", "route add 2001:db8:3::/48 s high",
		"route add 2001:db8:4::/48 low", "service add 4242 abcd 0102", "netdata register"))
	for _, router := range []*peers.OpenThread{b.left, b.right} {
		awaitShown(t, router, "netdata show",
			"^fd00:1:1:1::/64 os med "+left, "^fd00:2:2:2::/64 o med "+left, "^2001:db8:3::/48 s high "+left, "^2001:db8:4::/48 low "+left,
			"^4242 abcd 0102 s "+left, `^fd00:1:1:1::/64 \d+ sc$`, `^fd00:2:2:2::/64 \d+ c$`,
			"^"+spelledPrefix(meshPrefix)+" paos low "+own, "^fc00::/7 s med "+own)
	}
	// brd's stable subset must be the one that OpenThread cuts from the same data.
	awaitShown(t, b.ownChild, "netdata show", "^fd00:1:1:1::/64 os med fffe", "^2001:db8:3::/48 s high fffe", "^4242 abcd 0102 s fc1")
	must(t, errors.Join(b.ownChild.Lacks("netdata show", "fd00:2:2:2::"), b.ownChild.Lacks("netdata show", "2001:db8:4::")))
	eventually(t, func() error {
		return b.ownChild.Shows("netdata show -x", "^"+ask(t, b.rightChild, "netdata show -x")+"$")
	})

	// The new prefix has a context and a route on the LAN.
	inPrefix := netip.MustParseAddr("fd00:1:1:1::7")
	must(t, b.rightChild.Do("ipaddr add "+inPrefix.String()))
	awaitEcho(t, b.LANHost, inPrefix, 56)

	// brd sends its child's packet to the router that has the route.
	beyond := netip.MustParseAddr("2001:db8:3::1")
	must(t, b.left.Do("ipaddr add "+beyond.String()))
	eventually(t, func() error {
		_ = b.ownChild.Ping(beyond, 16) // the answer is not at issue
		return b.hasFrame(t, fmt.Sprintf("wpan.src16 == %d && wpan.dst16 == 0x%s && icmpv6.type == 128 && ipv6.dst == %s", b.rloc(t), left, beyond))
	})

	must(t, b.left.Do("ipaddr del "+beyond.String(), "prefix remove fd00:1:1:1::/64", "route remove 2001:db8:3::/48", "netdata register"))
	must(t, b.rightChild.Do("ipaddr del "+inPrefix.String()))
	eventually(t, func() error {
		if listing := routes(t, b.LANHost, "fd00:1:1:1::/64"); listing != "" {
			return fmt.Errorf("a route remains: %s", listing)
		}
		return errors.Join(b.ownChild.Lacks("netdata show", "fd00:1:1:1::/64 os"), b.right.Lacks("netdata show", "2001:db8:3::"))
	})
}

func (b *bridge) checkAnycast(t *testing.T) {
	const firstService = 0xfc10
	must(t, b.left.Do("service add 4242 abcd 0102", "netdata register"))
	awaitShown(t, b.right, "netdata show", "^4242 abcd")
	id := regexp.MustCompile(`(?m)^4242 abcd .* (\d+)$`).FindStringSubmatch(ask(t, b.right, "netdata show"))[1]
	service := b.locator(firstService + parseRLOC(t, id))
	for _, from := range []*peers.OpenThread{b.ownChild, b.rightChild} {
		awaitShown(t, from, fmt.Sprint("locate ", b.locator(leaderLocator)),
			fmt.Sprintf("^%s %#04x$", spelled(statusOf(t, b.brd).Thread.MeshLocalAddress), b.rloc(t)))
		awaitShown(t, from, fmt.Sprint("locate ", service), fmt.Sprintf("^%s 0x%s$", ask(t, b.left, "ipaddr mleid"), ask(t, b.left, "rloc16")))
		eventually(t, func() error { return from.Ping(b.locator(leaderLocator), 16) })
	}
}

// checkYield has a router publish a better prefix than brd's, and withdraw it.
func (m *otMesh) checkYield(t *testing.T, brd *peers.Linux, router *peers.OpenThread, nodes ...addressed) {
	for _, step := range []struct {
		command    string
		wins, goes netip.Prefix
	}{
		{fmt.Sprint("prefix add ", betterPrefix, " paos med"), betterPrefix, meshPrefix},
		{fmt.Sprint("prefix remove ", betterPrefix), meshPrefix, betterPrefix},
	} {
		must(t, router.Do(step.command, "netdata register"))
		awaitShown(t, router, "netdata show", "^"+spelledPrefix(step.wins)+" paos")
		eventually(t, func() error { return router.Lacks("netdata show", spelledPrefix(step.goes)+" paos") })
		for _, node := range append(nodes, brd) {
			eventually(t, func() error {
				if address, err := node.Address(t.Context()); !step.wins.Contains(address) {
					return errors.Join(err, fmt.Errorf("%s is not in %s", address, step.wins))
				}
				return nil
			})
			m.reach(t, node)
		}
	}
}

func (b *bridge) checkActiveCommands(t *testing.T) {
	// Only in a response is the name the one TLV, after CoAP's payload marker.
	must(t, b.left.Do("dataset mgmtgetcommand active networkname"))
	name := b.dataset.Only(dataset.NetworkName).Bytes()
	b.awaitFrame(t, fmt.Sprintf("wpan.src16 == %d && coap.code == 68 && coap contains ff:%s", b.rloc(t), strings.ReplaceAll(fmt.Sprintf("% x", name), " ", ":")))

	must(t, b.left.Do("dataset mgmtsetcommand active activetimestamp 1 networkname stale"))
	awaitCount(t, b.brd, "thread_dataset_set_refused", 0)
	eventually(t, func() error { // it is busy until it has brd's answer
		return b.left.Do("dataset mgmtsetcommand active -x " + b.dataset.WithActiveTimestamp(timestamp(10)).WithNetworkName("renamed").Hex())
	})
	for _, node := range b.all() {
		awaitShown(t, node, "dataset active", "^Network Name: renamed$", "^Channel: 15$", "^Active Timestamp: 10$")
	}
	awaitSameDataset(t, b.brd, b.all()...)
}

func awaitSameDataset(t *testing.T, brd *peers.Linux, nodes ...*peers.OpenThread) {
	t.Helper()
	for _, node := range nodes {
		eventually(t, func() error {
			ours, ourErr := dataset.ParseHex(run(t, brd, "dataset", "export"))
			theirs, theirErr := dataset.ParseHex(ask(t, node, "dataset active -x"))
			if !ours.Equal(theirs) {
				return errors.Join(ourErr, theirErr, fmt.Errorf("brd and OpenThread %d differ in %v", node.Number, ours.Changes(theirs)))
			}
			return nil
		})
	}
}

func onChannel(channel uint8) func(api.Network) bool {
	return func(s api.Network) bool { return s.Channel == channel }
}

// checkMoveTo follows a pending dataset that has just been sent to the leader.
func (m *otMesh) checkMoveTo(t *testing.T, channel uint8, brd *peers.Linux, nodes ...*peers.OpenThread) {
	for _, node := range nodes {
		awaitShown(t, node, "dataset pending", fmt.Sprintf("^Channel: %d$", channel))
	}
	awaitStatus(t, brd, "the pending dataset", func(s api.Network) bool {
		return s.Channel != channel && s.Datasets.Pending != nil && s.Datasets.Pending.Channel == channel
	})
	awaitStatus(t, brd, "the new channel", onChannel(channel))
	for _, node := range nodes {
		awaitShown(t, node, "channel", fmt.Sprintf("^%d$", channel))
		m.reach(t, node)
	}
	awaitSameDataset(t, brd, nodes...)
}

func TestPeersOfThreadLeadingBrd(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	// brd reaches the leader only through an OpenThread router.
	leader := m.leader(t)
	router := m.router(t, leader)
	brd := m.borderRouter(t, router)
	awaitRole(t, brd, "router")
	ownChild, farChild := m.device(t, sleepyMode, brd), m.device(t, sleepyMode, leader)
	host := m.Node(m.settings(nil))
	m.Line(host, leader)
	must(t, host.Start())
	devices := []*peers.OpenThread{leader, router, ownChild, farChild}
	m.reach(t, leader, router, ownChild, farChild, host)

	t.Run("node", func(t *testing.T) {
		awaitEcho(t, host.Net, m.lanAddress(t), 1000)
		awaitEcho(t, host.Net, awaitAddress(t, ownChild), 1000)
		eventually(t, func() error { return farChild.Ping(awaitAddress(t, host), 1000) })
		must(t, leader.Shows("state", "leader"))
	})
	t.Run("network data", func(t *testing.T) {
		own := strings.TrimPrefix(statusOf(t, brd).Thread.RLOC16, "0x")
		must(t, leader.Do("route add 2001:db8:3::/48 s", "route add 2001:db8:4::/48", "service add 4242 abcd 0102", "netdata register"))
		awaitShown(t, leader, "netdata show", "^"+spelledPrefix(meshPrefix)+" paos low "+own, "^fc00::/7 s med "+own)
		awaitShown(t, ownChild, "netdata show", "^2001:db8:3::/48 s", "^4242 abcd")
		eventually(t, func() error { return ownChild.Shows("netdata show -x", "^"+ask(t, farChild, "netdata show -x")+"$") })
		awaitShown(t, ownChild, fmt.Sprint("locate ", m.locator(leaderLocator)), "^"+ask(t, leader, "ipaddr mleid")+" ")
	})
	t.Run("better prefix", func(t *testing.T) { m.checkYield(t, brd, leader, ownChild, farChild, host) })
	t.Run("kill", func(t *testing.T) {
		staysAttached(t, devices...)
		for _, victim := range []*peers.Linux{brd, host} {
			victim.Kill()
			start := time.Now()
			must(t, victim.Start())
			m.reach(t, ownChild, farChild, host)
			t.Log("all answer after", time.Since(start))
		}
	})
	t.Run("channel by brd", func(t *testing.T) {
		run(t, brd, "dataset", "channel", "20", "--delay", shortestDelay)
		m.checkMoveTo(t, 20, brd, devices...)
	})
	t.Run("channel by OpenThread", func(t *testing.T) {
		must(t, leader.Do("dataset clear", "dataset channel 25", "dataset delay 30000", "dataset updater start"))
		m.checkMoveTo(t, 25, brd, devices...)
		m.reach(t, host)
	})
	t.Run("later dataset of brd's", func(t *testing.T) {
		active, err := dataset.ParseHex(run(t, brd, "dataset", "export"))
		must(t, err)
		run(t, brd, "dataset", "import", "--join", active.WithNetworkName("later").WithActiveTimestamp(timestamp(1<<32)).Hex())
		awaitShown(t, leader, "dataset active", "^Network Name: later$")
		awaitSameDataset(t, brd, devices...)
	})
	t.Run("router ID withdrawn", func(t *testing.T) {
		before := awaitRole(t, brd, "router").Thread.RLOC16
		must(t, leader.Do(fmt.Sprint("releaserouterid ", parseRLOC(t, before)>>10)))
		awaitStatus(t, brd, "another router ID", func(s api.Network) bool { return s.State == "router" && s.Thread.RLOC16 != before })
		m.reach(t, ownChild, farChild)
	})
	t.Run("clean stop", func(t *testing.T) {
		must(t, brd.Stop())
		eventually(t, func() error { return leader.Lacks("netdata show", "fc00::/7") })
	})
}
