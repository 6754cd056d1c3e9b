package e2e_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/api"
)

func awaitOnePartition(t *testing.T, brd *peers.Linux, nodes ...*peers.OpenThread) {
	t.Helper()
	for _, node := range nodes {
		atLength(t, func() error {
			status, err := hasStatus(t, brd, "a place", inRole("router", "leader"))
			if err != nil {
				return err
			}
			var id uint32
			_, err = fmt.Sscan(status.Thread.PartitionID, &id)
			return errors.Join(err, node.Shows("leaderdata", fmt.Sprintf("^Partition ID: %d$", id)))
		})
	}
}

// The leader's weight decides, and brd's is 64.
func TestPeersOfThreadMergeWithBrd(t *testing.T) {
	t.Parallel()
	for weight, role := range map[int]string{63: "leader", 65: "router"} {
		t.Run(role, func(t *testing.T) {
			m := newOTMesh(t)
			if m == nil {
				return
			}
			brd := m.borderRouter(t)
			leader := m.leader(t, fmt.Sprint("leaderweight ", weight))
			awaitRole(t, brd, "leader")
			ours, theirs := m.router(t, brd), m.router(t, leader)
			ourChild, theirChild := m.device(t, sleepyMode, brd), m.device(t, sleepyMode, leader)
			m.reach(t, ourChild)
			awaitShown(t, theirChild, "state", "child")

			m.Line(brd, leader)
			awaitOnePartition(t, brd, leader, ours, theirs, ourChild, theirChild)
			awaitRole(t, brd, role)
			m.reach(t, leader, ours, theirs, ourChild, theirChild)
		})
	}
}

func TestPeersOfThreadOutliveTheirLeader(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	leader := m.leader(t)
	brd := m.borderRouter(t, leader)
	orphan := m.device(t, sleepyMode, leader)
	m.reach(t, orphan)
	awaitRole(t, brd, "router")
	m.Line(orphan, brd)
	leader.Kill()
	atLength(t, func() error {
		_, err := hasStatus(t, brd, "the lead", inRole("leader"))
		return err
	})
	awaitOnePartition(t, brd, orphan)
	m.reach(t, orphan)
}

// Whoever has the older dataset follows the announcement of the other to its channel.
func TestPeersOfThreadOnAnotherChannel(t *testing.T) {
	t.Parallel()
	t.Run("OpenThread follows", func(t *testing.T) {
		m := newOTMesh(t)
		if m == nil {
			return
		}
		older := m.dataset
		m.dataset = older.WithChannel(20).WithActiveTimestamp(timestamp(2))
		leader := m.OpenThread("ot-cli-ftd")
		must(t, leader.Do("dataset set active "+older.Hex(), "routerselectionjitter 1", "ifconfig up", "thread start"))
		awaitShown(t, leader, "state", "leader")
		brd := m.borderRouter(t, leader)
		awaitShown(t, leader, "channel", "^20$")
		m.reach(t, leader)

		// An end device that has slept through the change asks on every channel.
		m.dataset = older
		orphan := m.device(t, sleepyMode, brd)
		atLength(t, func() error { return orphan.Shows("channel", "^20$") })
		m.reach(t, orphan)
		awaitSameDataset(t, brd, leader, orphan)
	})
	t.Run("brd follows", func(t *testing.T) {
		m := newOTMesh(t)
		if m == nil {
			return
		}
		older := m.dataset
		m.dataset = older.WithChannel(20).WithPANID(0x4321).WithActiveTimestamp(timestamp(2))
		leader := m.leader(t)
		m.dataset = older
		brd := m.borderRouter(t, leader)
		awaitStatus(t, brd, "the new channel", onChannel(20))
		m.reach(t, leader)
		awaitSameDataset(t, brd, leader)
		must(t, leader.Shows("state", "leader"))
	})
}

// With 24 routers, a partition has more than it needs. A brd node then routes only while a child needs it.
func TestPeersOfThreadInACrowd(t *testing.T) {
	const crowd, inRange = 24, 8
	m := newOTMesh(t)
	if m == nil {
		return
	}
	eager := []string{"routerupgradethreshold 32", "routerdowngradethreshold 32"}
	leader := m.leader(t, append(eager, "prefix add "+meshPrefix.String()+" paos")...)
	must(t, leader.Do("netdata register"))
	routers := []*peers.OpenThread{leader}
	for len(routers) < crowd {
		routers = append(routers, m.device(t, routerMode, leader, eager...))
		time.Sleep(500 * time.Millisecond) // the leader has room for only so many children
	}
	for _, router := range routers[1:] {
		atLength(t, func() error { return router.Shows("state", "router") })
	}

	// The link counts before the priority, and the priority before the number of neighbours.
	host := m.Node(m.settings(nil))
	weak, favoured := routers[1], routers[2]
	must(t, errors.Join(weak.Do("parentpriority 1", "macfilter rss add-lqi * 1"), favoured.Do("parentpriority 1")))
	for _, router := range routers[:inRange+1] {
		m.Line(host, router)
	}
	must(t, host.Start())
	status := awaitRole(t, host, "child")
	if parent := ask(t, favoured, "extaddr"); plain(status.Thread.Parent) != parent {
		t.Errorf("the parent is %s, not %s", status.Thread.Parent, parent)
	}
	must(t, weak.Do("macfilter rss clear"))
	far := routers[crowd-1]
	eventually(t, func() error { return far.Ping(awaitAddress(t, host), 1000) })
	awaitEcho(t, host.Net, awaitAddress(t, routers[crowd-2]), 1000)

	t.Log("a child that is killed stays with its parent")
	host.Kill()
	must(t, host.Start())
	eventually(t, func() error { return far.Ping(awaitAddress(t, host), 16) })
	if again := awaitRole(t, host, "child"); again.Thread.RLOC16 != status.Thread.RLOC16 {
		t.Errorf("%s has become %s", status.Thread.RLOC16, again.Thread.RLOC16)
	}

	t.Log("upgrade")
	child := m.device(t, minimalMode, host, "childtimeout 10")
	rloc := awaitRole(t, host, "router").Thread.RLOC16
	eventually(t, func() error { return far.Ping(awaitAddress(t, child), 16) })
	must(t, leader.Shows("router table", rloc))

	t.Log("downgrade")
	child.Kill()
	atLength(t, func() error {
		_, err := hasStatus(t, host, "the role of a child", func(s api.Network) bool { return s.State == "child" })
		return err
	})
	m.awaitFrame(t, `coap.opt.uri_path_recon == "/a/ar"`)
	eventually(t, func() error { return leader.Lacks("router table", rloc) })
	eventually(t, func() error { return far.Ping(awaitAddress(t, host), 16) })

	t.Log("upgrade for a partition that hears no router")
	lone := m.leader(t, "leaderweight 63")
	m.Line(lone, host)
	atLength(t, func() error { return lone.Shows("partitionid", "^"+ask(t, leader, "partitionid")+"$") })
	eventually(t, func() error { return far.Ping(awaitAddress(t, lone), 16) })
}
