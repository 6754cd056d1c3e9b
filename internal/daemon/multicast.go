package daemon

import (
	"context"
	"slices"

	"github.com/brd-mesh/brd/internal/groupproxy"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mld"
)

// hostGroups is what the host's sockets have joined on a network's interface. The loop's lock guards it.
type hostGroups struct {
	kernel *mld.Kernel
	joined []mesh.Pair
	// proxy is nil unless the network is a border router.
	proxy mesh.GroupProxy
}

func (n *network) setUpGroups() {
	n.groups.kernel = mld.NewKernel(n.loop, &n.counters, func(pairs []mesh.Pair) {
		n.groups.joined = pairs
		n.tellGroups()
	})
	// A kernel says nothing of the groups that were left while the interface was down or gone.
	n.host.applied = func() { n.loop.Do(n.queryKernel) }
}

func (n *network) queryKernel() {
	if tun := n.host.tun.Load(); tun != nil {
		_ = (*tun).Write(n.groups.kernel.Query()) // an interface that is down reports when it comes up
	}
}

func (n *network) tellGroups() {
	if member, ok := n.mesh.(mesh.GroupMember); ok {
		member.SetHostGroups(n.groups.joined)
	}
}

// takeReport reports whether a packet from the kernel is an MLD message, which ends here.
func (n *network) takeReport(packet []byte) bool {
	const multicastAt = 24
	if len(packet) <= multicastAt || packet[multicastAt] != 0xff {
		return false
	}
	p, err := ip6.Parse(packet)
	if err != nil || !mld.Is(p) {
		return false
	}
	n.groups.kernel.Receive(p)
	return true
}

// connectGroups gives a border router its place at the proxy. It comes before the network runs.
func (s *lanSide) connectGroups(n *network) {
	port := s.proxy.NewPort(n.sendFromLAN)
	n.groups.proxy, n.host.routed = port, port.SetPrefixes
	n.detach = append(n.detach, port.Close)
}

func (s *lanSide) runProxy(ctx context.Context) { s.proxy.Run(ctx, s.proxyFault.set) }

func (s *lanSide) moveProxy() {
	index, address := s.router.Interface()
	s.proxy.SetInterface(groupproxy.Interface{Index: index, Address: address})
}

func (n *network) sendFromLAN(p ip6.Packet) {
	n.loop.Lock()
	defer n.loop.Unlock()
	if slices.ContainsFunc(n.groups.joined, func(pair mesh.Pair) bool { return pair.Matches(p.Src(), p.Dst()) }) {
		n.host.Deliver(p)
	}
	if n.mesh != nil {
		n.mesh.Send(p)
	}
}
