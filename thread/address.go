package thread

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/netdata"
)

const (
	// locatorIID is the interface identifier of every locator, without its last 16 bits.
	locatorIID = 0x0000_00ff_fe00_0000
	// firstALOC begins the anycast locators.
	firstALOC = 0xfc00
	// maxHostPrefixes bounds the host's addresses, and its routes into the mesh.
	maxHostPrefixes = 8
)

// addresses are the node's own. The host has the link-local and the routable ones. The mesh-local ones
// stay within this package, so nothing on the host can leak them or pose as Thread's management.
type addresses struct {
	linkLocal netip.Addr
	meshLocal netip.Prefix
	// routable are those in the prefixes of the network data, the favoured first.
	routable []netip.Addr
	host     mesh.Addressing
}

func iidOf(a netip.Addr) [8]byte {
	b := a.As16()
	return [8]byte(b[8:])
}

func iidFrom(bits uint64) (iid [8]byte) {
	binary.BigEndian.PutUint64(iid[:], bits)
	return iid
}

func (n *Node) meshLocalAddr(iid [8]byte) netip.Addr { return ip6.WithIID(n.own.meshLocal, iid) }

func (n *Node) meshLocalEID() netip.Addr {
	return n.meshLocalAddr(iidFrom(n.memory.identity.MeshLocalIID))
}

// locator returns the address of an RLOC16 or ALOC16.
func (n *Node) locator(rloc uint16) netip.Addr {
	return n.meshLocalAddr(iidFrom(locatorIID | uint64(rloc)))
}

// locatorOf undoes locator.
func (n *Node) locatorOf(a netip.Addr) (rloc uint16, found bool) {
	iid := iidOf(a)
	bits := binary.BigEndian.Uint64(iid[:])
	return uint16(bits), bits&^0xffff == locatorIID && n.own.meshLocal.Contains(a)
}

func (n *Node) isAnycast(a netip.Addr) bool {
	aloc, found := n.locatorOf(a)
	return found && aloc >= firstALOC
}

// linkAddrOf returns where frames for a link-local address or group go.
func linkAddrOf(a netip.Addr) mac.Addr {
	iid := iidOf(a)
	switch bits := binary.BigEndian.Uint64(iid[:]); {
	case a.IsMulticast():
		return mac.BroadcastAddr.Addr()
	case bits&^0xffff == locatorIID:
		return mac.ShortAddr(bits).Addr()
	default:
		return sixlowpan.ExtAddrOf(a).Addr()
	}
}

func (n *Node) hostOwns(a netip.Addr) bool {
	return a == n.own.linkLocal || slices.Contains(n.own.routable, a)
}

func (n *Node) owns(a netip.Addr) bool {
	rloc, isLocator := n.locatorOf(a)
	if isLocator && rloc >= firstALOC {
		rloc, isLocator = n.anycast(rloc)
	}
	return isLocator && n.attached() && rloc == n.rloc || n.hostOwns(a) || a == n.meshLocalEID()
}

// onMesh includes a border router's own prefix while that waits to be registered again.
func (n *Node) onMesh(a netip.Addr) bool {
	return n.own.meshLocal.Contains(a) || n.netdata.Data().OnMesh(a) ||
		n.config.Prefix.Contains(a) && slices.Contains(n.own.host.Prefixes, n.config.Prefix)
}

func (n *Node) anycast(aloc uint16) (rloc uint16, found bool) {
	return n.netdata.Data().Anycast(aloc, routerRLOC(n.leader.RouterID), n.pathCost)
}

func (n *Node) pathCost(rloc uint16) int {
	switch {
	case rloc == n.rloc:
		return 0
	case isRouter(rloc):
		return int(n.routes.Cost(routerID(rloc)))
	case n.routing() && routerID(rloc) == routerID(n.rloc) && n.children.at(rloc) == nil:
		return mle.Unreachable
	default:
		return int(n.routes.Cost(routerID(rloc))) + 1
	}
}

// addressIn returns the node's address in a prefix: always the same, but not to be guessed (RFC 7217).
func (n *Node) addressIn(prefix netip.Prefix) netip.Addr {
	digest := sha256.Sum256(binary.BigEndian.AppendUint64(prefix.Addr().AsSlice(), n.memory.identity.Secret))
	return ip6.WithIID(prefix, [8]byte(digest[:]))
}

// changeAddresses is for when another device has one of this node's.
func (n *Node) changeAddresses() {
	n.memory.identity.Secret = n.env.Loop.Rand().Uint64()
	n.env.Store.Save(identityRecord, n.memory.identity, nil)
	n.updateAddresses()
}

// usablePrefixes returns those with a flag, the most preferred first. One that is wider than a site
// would take the host's other traffic.
func (n *Node) usablePrefixes(flag netdata.PrefixFlags, shortest int) (prefixes []netip.Prefix) {
	offers := slices.Clone(n.netdata.Data().Prefixes)
	slices.SortStableFunc(offers, func(a, b netdata.Prefix) int {
		if a.Preference != b.Preference {
			return int(b.Preference - a.Preference)
		}
		return a.Prefix.Compare(b.Prefix)
	})
	for _, o := range offers {
		switch p := o.Prefix; {
		case !o.Flags.Has(flag) || slices.Contains(prefixes, p):
		case p.Bits() < shortest || p.Bits() > 64 || !p.Addr().IsGlobalUnicast() || p.Overlaps(n.own.meshLocal) ||
			len(prefixes) == maxHostPrefixes:
			n.count.prefixesIgnored.Inc()
		default:
			prefixes = append(prefixes, p)
		}
	}
	return prefixes
}

func (n *Node) updateAddresses() {
	const site = 48
	var routable []netip.Addr
	for _, prefix := range n.usablePrefixes(netdata.SLAAC, 64) {
		if n.border == nil || slices.Contains(n.border.Prefixes(), prefix) {
			routable = append(routable, n.addressIn(prefix))
		}
	}
	n.own.routable = routable
	want := mesh.Addressing{Addresses: append(slices.Clone(routable), n.own.linkLocal)}
	if n.border != nil {
		want.Prefixes = n.border.Prefixes()
	} else {
		want.Prefixes, want.DefaultRoute = n.usablePrefixes(netdata.OnMesh, site), len(routable) > 0
	}
	if has := n.own.host; !slices.Equal(want.Addresses, has.Addresses) || !slices.Equal(want.Prefixes, has.Prefixes) {
		n.own.host = want
		n.env.Host.SetAddressing(want)
		n.registerAddresses()
	}
}

// sourceFor returns the address from which this node writes to dst, if it has one of that scope.
func (n *Node) sourceFor(dst netip.Addr) (src netip.Addr, found bool) {
	switch {
	case dst.IsLinkLocalUnicast() || dst.IsLinkLocalMulticast():
		return n.own.linkLocal, true
	case dst.IsMulticast() || n.own.meshLocal.Contains(dst):
		return n.locator(n.rloc), n.attached()
	case len(n.own.routable) > 0:
		return n.own.routable[0], true
	default:
		return netip.Addr{}, false
	}
}

func (n *Node) isLocator(a netip.Addr) bool {
	_, found := n.locatorOf(a)
	return found
}
