package e2e_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/testbed"
)

const leaderLocator = 0xfc00

// bridge has brd as the leader between two OpenThread routers, each of which has a sleepy child. brd has
// one too.
type bridge struct {
	*otMesh
	brd                             *peers.Linux
	left, right                     *peers.OpenThread
	leftChild, rightChild, ownChild *peers.OpenThread
}

func newBridge(t *testing.T) *bridge {
	m := newOTMesh(t)
	if m == nil {
		return nil
	}
	b := &bridge{otMesh: m, brd: m.borderRouter(t)}
	awaitRole(t, b.brd, "leader")
	b.left, b.right = m.router(t, b.brd), m.router(t, b.brd)
	b.leftChild, b.rightChild, b.ownChild = m.device(t, sleepyMode, b.left), m.device(t, sleepyMode, b.right), m.device(t, sleepyMode, b.brd)
	b.reachAll(t)
	return b
}

func (b *bridge) all() []*peers.OpenThread {
	return []*peers.OpenThread{b.left, b.right, b.leftChild, b.rightChild, b.ownChild}
}

func (b *bridge) reachAll(t *testing.T) {
	t.Helper()
	for _, node := range b.all() {
		b.reach(t, node)
	}
}

func (b *bridge) rloc(t *testing.T) uint16 {
	t.Helper()
	return parseRLOC(t, statusOf(t, b.brd).Thread.RLOC16)
}

func TestPeersOfThreadRoutedByBrd(t *testing.T) {
	b := newBridge(t)
	if b == nil {
		return
	}
	t.Run("forwarding", b.checkForwarding)
	t.Run("diagnostics of brd", b.checkAnswers)
	t.Run("diagnostics by brd", b.checkListings)
	t.Run("LAN kept out", b.checkFilter)
	t.Run("capture", func(t *testing.T) { must(t, b.capture(t).Check()) })
	t.Run("duplicate address", b.checkDuplicate)
	t.Run("moving child", b.checkMove)
	t.Run("router ID release", b.checkRelease)
}

func (b *bridge) checkForwarding(t *testing.T) {
	before := counterOf(t, b.brd, "thread_mesh_forwarded")
	for _, pair := range [][2]*peers.OpenThread{
		{b.left, b.right}, {b.left, b.rightChild}, {b.rightChild, b.leftChild}, {b.leftChild, b.ownChild}, {b.ownChild, b.right},
	} {
		for _, size := range []int{16, 1000} {
			eventually(t, func() error { return pair[0].Ping(awaitAddress(t, pair[1]), size) })
		}
	}
	awaitCount(t, b.brd, "thread_mesh_forwarded", before)
	b.awaitFrame(t, fmt.Sprintf("wpan.src16 == %d && 6lowpan.mesh.orig16 == %d && 6lowpan.mesh.dest16 == %d && 6lowpan.frag.offset",
		b.rloc(t), rlocOf(t, b.left), rlocOf(t, b.right)))

	// brd answers address queries for itself and for its child. Only an answer brings "transTime".
	// OpenThread never asks for brd's mesh-local address, which it knows from the DNS service's entry.
	status := statusOf(t, b.brd)
	for address, rloc := range map[netip.Addr]uint16{
		status.Addresses[0]: b.rloc(t), netip.MustParseAddr(ask(t, b.ownChild, "ipaddr mleid")): b.rloc(t),
	} {
		eventually(t, func() error { return b.left.Ping(address, 16) })
		must(t, b.left.Shows("eidcache", fmt.Sprintf(`^%s %04x cache .*transTime`, spelled(address), rloc)))
	}
	eventually(t, func() error { return b.leftChild.Ping(b.lanAddress(t), 1000) })
}

func (b *bridge) checkAnswers(t *testing.T) {
	status := statusOf(t, b.brd)
	rloc, ext, child := status.Thread.RLOC16, plain(status.LinkAddress), ask(t, b.ownChild, "rloc16")
	awaitShown(t, b.left, "meshdiag topology children ip6-addrs",
		fmt.Sprintf(`rloc16:%s ext-addr:%s ver:4 - leader - br\n +3-links:\{ \d+ \d+ \}`, rloc, ext),
		spelled(status.Addresses[0]), "rloc16:0x"+child+" lq:3, mode:-", "ext-addr:"+ask(t, b.right, "extaddr"))
	awaitShown(t, b.left, "meshdiag childtable "+rloc,
		fmt.Sprintf("rloc16:0x%s ext-addr:%s", child, ask(t, b.ownChild, "extaddr")), "timeout:240 ", "rx-on:no type:mtd full-net:no")
	awaitShown(t, b.left, "meshdiag childip6 "+rloc, "child-rloc16: 0x"+child, spelled(awaitAddress(t, b.ownChild)))
	awaitShown(t, b.left, "meshdiag routerneighbortable "+rloc, "ext-addr:"+ask(t, b.left, "extaddr"), "ext-addr:"+ask(t, b.right, "extaddr"))
	awaitShown(t, b.leftChild, fmt.Sprint("networkdiagnostic get ", b.locator(b.rloc(t)), " 0 1 2 4 5 6 7 8 9 16 17 19 24 25"),
		"Ext Address: '?"+ext, "Rloc16: "+rloc, "ActiveRouters: 3", "PartitionId: "+status.Thread.PartitionID,
		"Network Data: '?"+ask(t, b.left, "netdata show -x"), "IfInUcastPkts: [1-9]", "ChildId: ", "Vendor Name: brd")
	awaitShown(t, b.left, "networkdiagnostic get ff03::2 0 1", "Ext Address: '?"+ext)
}

func (b *bridge) checkListings(t *testing.T) {
	own := statusOf(t, b.brd).Thread.RLOC16
	rloc := func(node *peers.OpenThread) string { return "0x" + ask(t, node, "rloc16") }
	for node, wanted := range map[*peers.OpenThread]threadNode{
		b.left: {Role: "router", above: own}, b.right: {Role: "router", above: own}, b.ownChild: {Role: "sleepy-child", above: own},
		b.leftChild: {Role: "sleepy-child", above: rloc(b.left)}, b.rightChild: {Role: "sleepy-child", above: rloc(b.right)},
	} {
		address := awaitAddress(t, node)
		eventually(t, func() error {
			tree := listNodes(t, b.brd.Host, "topology")
			if got := tree[rloc(node)]; len(tree) != 6 || got.Role != wanted.Role || got.above != wanted.above || !slices.Contains(got.Addresses, address) {
				return fmt.Errorf("%s at %s is not %+v in %+v", rloc(node), address, wanted, tree)
			}
			return nil
		})
		for _, command := range []string{"nodes", "topology"} {
			if text := run(t, b.brd, command); !strings.Contains(text, address.String()) {
				t.Errorf("brd %s lacks %s:\n%s", command, address, text)
			}
		}
	}
}

func (b *bridge) checkFilter(t *testing.T) {
	const openPort = 4242
	send := func(to netip.Addr, port uint16, text string) {
		must(t, sendUDP(b.LANHost, netip.AddrPortFrom(to, port), text))
	}
	// The LAN host gets routes that no border router advertises, and brd's host one into the mesh.
	meshLocal := b.dataset.MeshLocalPrefix().String()
	via := strings.Fields(routes(t, b.LANHost, meshPrefix.String()))[2]
	if listing := routes(t, b.LANHost, meshLocal); listing != "" {
		t.Errorf("the LAN has a route to the mesh-local prefix: %s", listing)
	}
	_, err := b.LANHost.Output("ip", "-6", "route", "add", meshLocal, "via", via, "dev", testbed.LANInterface)
	must(t, err)
	_, err = b.brd.Net.Output("ip", "-6", "route", "replace", meshLocal, "dev", testbed.MeshInterface)
	must(t, err)

	address := awaitAddress(t, b.left)
	must(t, b.left.Do("udp open", fmt.Sprint("udp bind :: ", openPort)))
	for _, to := range []netip.AddrPort{
		netip.AddrPortFrom(address, 61631), netip.AddrPortFrom(address, 19788),
		netip.AddrPortFrom(netip.MustParseAddr(ask(t, b.left, "ipaddr mleid")), openPort), netip.AddrPortFrom(b.locator(rlocOf(t, b.left)), openPort),
	} {
		before := counterOf(t, b.brd, "thread_drop_filtered")
		send(to.Addr(), to.Port(), "kept-out")
		awaitCount(t, b.brd, "thread_drop_filtered", before)
	}
	eventually(t, func() error {
		if send(address, openPort, "let-in"); !strings.Contains(b.left.Log(), "let-in") {
			return errors.New("a datagram for an ordinary port has not arrived")
		}
		return nil
	})
	b.awaitFrame(t, `udp.payload contains "let-in"`)
	if frames, err := b.capture(t).Fields(`udp.payload contains "kept-out"`, "frame.number"); err != nil || len(frames) > 0 {
		t.Errorf("frames with the LAN's datagrams: %v, %v", frames, err)
	}
}

func (b *bridge) checkDuplicate(t *testing.T) {
	// brd gets two answers to its query, and has one of the devices give the address up.
	twice := netip.MustParseAddr(meshPrefix.Addr().String() + "d0b1")
	must(t, errors.Join(b.left.Do("ipaddr add "+twice.String()), b.right.Do("ipaddr add "+twice.String())))
	awaitEcho(t, b.LANHost, twice, 56)
	awaitCount(t, b.brd, "thread_address_conflicts", 0)
	eventually(t, func() error {
		if left, right := b.left.Lacks("ipaddr", spelled(twice)), b.right.Lacks("ipaddr", spelled(twice)); (left == nil) == (right == nil) {
			return errors.Join(errors.New("not one owner"), left, right)
		}
		return nil
	})
	awaitEcho(t, b.LANHost, twice, 56)

	// OpenThread gets two, one of them from brd for its child.
	twice = twice.Next()
	for _, child := range []*peers.OpenThread{b.ownChild, b.rightChild} {
		must(t, child.Do("ipaddr add "+twice.String()))
	}
	for _, parent := range []uint16{b.rloc(t), rlocOf(t, b.right)} {
		awaitShown(t, b.left, fmt.Sprintf("meshdiag childip6 %#04x", parent), spelled(twice))
	}
	eventually(t, func() error {
		_ = b.left.Ping(twice, 16) // for its address query
		if own, other := b.ownChild.Lacks("ipaddr", spelled(twice)), b.rightChild.Lacks("ipaddr", spelled(twice)); (own == nil) == (other == nil) {
			return errors.Join(errors.New("not one owner"), own, other)
		}
		return nil
	})
}

// Each move leaves brd's cache, or its child table, pointing to the old parent.
func (b *bridge) checkMove(t *testing.T) {
	child := b.leftChild
	var parent peers.Station = b.left
	for _, next := range []struct {
		peers.Station
		rloc uint16
	}{{b.right, rlocOf(t, b.right)}, {b.brd, b.rloc(t)}, {b.left, rlocOf(t, b.left)}} {
		b.Cut(child, parent)
		b.Line(child, next.Station)
		parent = next.Station
		awaitShown(t, child, "parent", fmt.Sprintf("^Rloc: %x$", next.rloc))
		start := time.Now()
		b.reach(t, child)
		eventually(t, func() error { return b.rightChild.Ping(awaitAddress(t, child), 16) })
		t.Logf("reached under %#04x after %v", next.rloc, time.Since(start))
	}
	awaitStatus(t, b.brd, "just its own child", func(s api.Network) bool { return s.Thread.Children == 1 })
}

func (b *bridge) checkRelease(t *testing.T) {
	id := rlocOf(t, b.right) >> 10
	b.rightChild.Kill()
	must(t, b.right.Do("routerupgradethreshold 0", "detach"))
	b.awaitFrame(t, `coap.opt.uri_path_recon == "/a/ar"`)
	awaitStatus(t, b.brd, "two routers", func(s api.Network) bool { return s.Thread.Routers == 2 })
	eventually(t, func() error { return b.left.Lacks("router table", fmt.Sprintf("| %#04x |", id<<10)) })
	must(t, b.right.Do("thread start"))
	awaitShown(t, b.right, "state", "child")
	b.reach(t, b.right)

	// As a router-eligible child of brd's, it gets an ID again when a device needs it as a parent.
	b.reach(t, b.device(t, minimalMode, b.right))
	must(t, b.right.Shows("state", "router"))
}
