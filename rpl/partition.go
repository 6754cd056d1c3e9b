package rpl

import (
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
)

// rangeWait is how long a node waits for an MHCL address before it uses its hardware address too.
const rangeWait = time.Minute

// startPartition sets up MHCL. Every node but a root without it may come to need it.
func (n *Node) startPartition() (err error) {
	config := mhcl.Config{Self: n.mac.Ext(), Timing: n.config.MHCLTiming}
	if n.config.Root {
		if n.config.MHCL == mhcl.Off || n.config.Mode != Storing {
			return nil
		}
		n.strategy, config.Root = n.config.MHCL, n.config.MHCL
	}
	n.partition, err = mhcl.New(n.env, partitionRouter{n}, config)
	return err
}

// followStrategy takes over the parent's strategy. Ranges work only where every router up to the root
// knows them; elsewhere a node advertises its addresses by DAO like any other.
func (u *uplink) followStrategy() {
	strategy := u.parent.strategy
	if !u.dodag.storing() {
		strategy = mhcl.Off
	}
	u.partition.SetParent(u.parent.addr, strategy)
	if strategy != u.strategy {
		u.strategy = strategy
		u.trickle.Reset()
		u.adverts.advertiseSelf()
	}
	u.ensureAddress()
}

// ensureAddress falls back to the hardware address, if no MHCL address is in sight.
func (u *uplink) ensureAddress() {
	switch {
	case len(u.addresses) > 0 || u.parent == nil:
		u.fallback.Stop()
	case u.strategy == mhcl.Off:
		u.useHardwareAddress()
	default:
		u.fallback.Within(rangeWait)
	}
}

func (u *uplink) useHardwareAddress() {
	if u.parent != nil {
		u.usesHardwareAddress = true
		u.updateAddresses()
		u.saveMember()
	}
}

// partitionAddress returns the node's MHCL address, if it has one. Source routes cannot use it, as they
// take each link address from the IPv6 address.
func (n *Node) partitionAddress() (netip.Addr, bool) {
	if n.partition == nil || !n.dodag.storing() {
		return netip.Addr{}, false
	}
	short, ok := n.partition.Address()
	return shortAddress(n.dodag.prefix, short), ok
}

func (n *Node) receivePartition(src netip.Addr, message []byte, from *neighbor) {
	m := mhcl.Message{Code: message[1], Body: message[4:]}
	switch {
	case n.partition == nil:
		n.count.filtered.Inc()
	case from != nil && src.IsLinkLocalUnicast():
		from.extended = true
		n.partition.ReceiveFromNeighbor(from.addr, m)
	case src == n.dodag.root || n.root != nil && n.dodag.prefix.Contains(src):
		n.partition.ReceiveRouted(src, m)
	default:
		n.count.filtered.Inc()
	}
}

// partitionRouter is what MHCL sees of RPL.
type partitionRouter struct{ n *Node }

func (r partitionRouter) SendToNeighbor(to mac.ExtAddr, m mhcl.Message) {
	nb := r.n.neighbors.add(to, r.n.parent(), r.n.env.Loop.Now())
	r.n.sendOnLink(append(r.n.linkMessage(nb, mhcl.ICMPType, m.Code), m.Body...), nb)
}

func (r partitionRouter) SendToRoot(m mhcl.Message) bool {
	if len(r.n.addresses) == 0 || !r.n.attached() {
		return false
	}
	r.n.sendRouted(append(r.n.controlMessage(r.n.addresses[0], r.n.dodag.root, mhcl.ICMPType, m.Code), m.Body...))
	return true
}

func (r partitionRouter) SendFromRoot(to netip.Addr, m mhcl.Message) {
	r.n.sendRouted(append(r.n.controlMessage(r.n.dodag.root, to, mhcl.ICMPType, m.Code), m.Body...))
}

func (r partitionRouter) AddressChanged() {
	if r.n.up != nil && r.n.dodag.joinable() {
		r.n.updateAddresses()
		r.n.up.ensureAddress()
	}
}

func (r partitionRouter) ParentIsFull() { r.n.up.parentRefused() }

func (r partitionRouter) Depth() int {
	if r.n.parent() == nil {
		return 0
	}
	return int(r.n.dodag.config.level(r.n.rank)) - 1
}

func (r partitionRouter) Room() int { return r.n.config.RouteLimit - r.n.tableSize() }
