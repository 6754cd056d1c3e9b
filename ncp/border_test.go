package ncp

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/spinel"
)

func (b *bench) otherOffers(p spinel.Property, prefix string, flags byte) {
	item := append(encodePrefix(netip.MustParsePrefix(prefix)), 1, flags)
	b.dongle.others[p] = append(b.dongle.others[p], listed(p, item, false, 0x0800))
	b.dongle.tell(p, nil)
	b.loop.Advance(2 * time.Second)
}

// wantPlace checks the host's routes, and that the dongle has its one routable address.
func (b *bench) wantPlace(prefixes string) {
	b.t.Helper()
	a, inDongle := b.addressing, b.dongle.lists[propAddresses]
	if fmt.Sprint(a.Prefixes) != prefixes || len(a.Addresses) != 2 || !a.Prefixes[0].Contains(a.Addresses[0]) ||
		len(inDongle) != 1 || inDongle[string(a.Addresses[0].AsSlice())] == nil {
		b.t.Errorf("the host has %+v, and the dongle %x; want %s", a, inDongle, prefixes)
	}
}

func TestPublishesWhatTheLANHas(t *testing.T) {
	b := leading(t)
	b.wantRegistered("fd00:1::/64 f1; fc00::/7 00")
	b.wantPlace("[fd00:1::/64]")
	for _, c := range []struct {
		lan  mesh.LAN
		want string
	}{
		{mesh.LAN{Up: true, DefaultRouter: true}, "fd00:1::/64 f3; ::/0 00"},
		{mesh.LAN{Up: true, Prefixes: []netip.Prefix{netip.MustParsePrefix("2001:db8::/64")}}, "fd00:1::/64 f1; 2001:db8::/64 00, fc00::/7 00"},
		{mesh.LAN{}, "fd00:1::/64 f1; "},
	} {
		b.SetLAN(c.lan)
		b.loop.Advance(time.Second)
		b.wantRegistered(c.want)
	}
	b.OfferNAT64(netip.MustParsePrefix("64:ff9b::/96"))
	b.loop.Advance(time.Second)
	b.wantRegistered("fd00:1::/64 f1; 64:ff9b::/96 e0")
	b.otherOffers(propRoutes, "fd00:64::/96", routeNAT64)
	b.wantRegistered("fd00:1::/64 f1; ")

	before := b.dongle.changes
	if b.loop.Advance(time.Hour); b.dongle.changes != before {
		t.Errorf("%d registrations without a change", b.dongle.changes-before)
	}
}

func TestYieldsToABetterPrefixAndRoutesNoWideOne(t *testing.T) {
	b := leading(t)
	b.otherOffers(propPrefixes, "2000::/3", flagOnMesh)
	b.otherOffers(propPrefixes, "2001:db8:7::/64", offMeshRoutable)
	b.wantRegistered("; fc00::/7 00")
	b.wantPlace("[2001:db8:7::/64]")

	b.dongle.others[propPrefixes] = nil // and the notice of it is lost
	b.loop.Advance(lookInterval + time.Second)
	b.wantRegistered("fd00:1::/64 f1; fc00::/7 00")
	b.wantPlace("[fd00:1::/64]")
}

func TestNodePublishesNothing(t *testing.T) {
	b := newBench(t).start(Config{Seed: home}).attach()
	b.otherOffers(propPrefixes, "2001:db8:7::/64", offMeshRoutable)
	if b.wantPlace("[2001:db8:7::/64]"); !b.addressing.DefaultRoute || b.dongle.changes > 0 {
		t.Errorf("%+v, after %d registrations", b.addressing, b.dongle.changes)
	}
}

func TestRefusedEntriesAreCountedAndTriedAgain(t *testing.T) {
	b := newBench(t)
	b.dongle.refuses[propRoutes] = spinel.StatusNoMemory
	b.start(routerConfig()).attach().wantRegistered("fd00:1::/64 f1; ")
	b.loop.Advance(time.Minute)
	if refused := b.count.refused.Value(); refused == 0 || refused > 10 || b.resets > 0 {
		t.Errorf("%d refusals in a minute, and %d resets", refused, b.resets)
	}
	clear(b.dongle.refuses)
	b.loop.Advance(lookInterval + time.Second)
	b.wantRegistered("fd00:1::/64 f1; fc00::/7 00")
}

func TestStopWithdrawsAndSwitchesOff(t *testing.T) {
	b := leading(t)
	b.CarryDNS(53535, func(mesh.Datagram) {})
	b.loop.Advance(time.Second)
	want := "aaaf0000" + "01005d" + "01" + "1200" + hex.EncodeToString(dongleEID.AsSlice()) + "d11f"
	if got := hex.EncodeToString(b.dongle.registered[propOwnServices]["\xaa\xaf\x00\x00\x01\x00\x5d"]); got != want {
		t.Errorf("the service is %s, want %s", got, want)
	}
	b.Stop()
	done := false
	events{b.Node}.Stopping(func() { done = true })
	b.loop.Advance(time.Minute)
	if b.wantRegistered("; "); !done || b.dongle.on(propInterfaceUp) || len(b.dongle.registered[propOwnServices]) > 0 {
		t.Errorf("done: %t, with the services %q", done, b.dongle.registered[propOwnServices])
	}
}

func TestNodesAndStatus(t *testing.T) {
	b := leading(t)
	le := func(n uint16) []byte { return binary.LittleEndian.AppendUint16(nil, n) }
	ext := func(n byte) []byte { return []byte{2, 7: n} }
	b.dongle.others[propNeighbors] = [][]byte{
		slices.Concat(ext(1), le(0x0401), []byte{9, 0, 0, 0, 3, 0xc4, 0x00, 1}, make([]byte, 9)),
		slices.Concat(ext(2), le(0x0800), []byte{1, 0, 0, 0, 3, 0xb0, 0x0b, 0}, make([]byte, 9)),
	}
	for _, id := range []byte{1, 2, 3} {
		b.dongle.others[propRouters] = append(b.dongle.others[propRouters], slices.Concat(ext(0), le(uint16(id)<<10), []byte{id, 2, 1, 0, 0, 4, 0}))
	}
	b.dongle.others[propChildAddresses] = [][]byte{slices.Concat(ext(1), le(0x0401), dongleEID.Next().AsSlice(), lamp.AsSlice())}
	b.dongle.tell(propChildren, nil)
	b.loop.Advance(900 * time.Millisecond)

	var got []string
	for _, n := range b.Nodes()[1:] {
		got = append(got, fmt.Sprintln(n.RLOC16, n.Role, n.Addresses, n.Hops, n.LastSeenSeconds, n.Link, n.Via == b.Nodes()[2].ID))
	}
	if want := []string{
		"0x0401 sleepy-child [fd00:1::7] 1 9 &{-60 0} false\n",
		"0x0800 router [fd11::ff:fe00:800] 1 1 &{-80 0} true\n",
		"0x0c00 router [fd11::ff:fe00:c00] 0 4 <nil> true\n",
	}; !slices.Equal(got, want) {
		t.Errorf("the nodes are %q, want %q", got, want)
	}
	s := b.Status()
	if got, want := fmt.Sprint(s.State, " ", s.Prefix, s.Nodes, *s.Thread), fmt.Sprint("leader ", ownPrefix, 3, mesh.ThreadStatus{
		RLOC16: "0x0400", PartitionID: "0x12345678", LeaderRLOC16: "0x0400", Routers: 3, Children: 1, ChildLimit: 10,
		KeySequence: 7, MeshLocalAddress: dongleEID,
	}); got != want {
		t.Errorf("the status is %s, want %s", got, want)
	}
}
