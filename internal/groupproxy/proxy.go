// Package groupproxy forwards multicast between the LAN and the meshes, as an MLD proxy whose upstream
// interface is the LAN (RFC 4605). It needs no multicast routing in the kernel.
//
// It reports the meshes' groups itself. If the kernel joined them, this host would answer their pings,
// and its sockets would get their datagrams.
package groupproxy

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
)

const (
	// Changes come in bursts, and one pass serves a whole burst.
	changeGap = 20 * time.Millisecond
	retryTime = 5 * time.Second
)

// Interface names the LAN interface, and this host's link-local address on it. The zero value is none.
type Interface struct {
	Index   int
	Address netip.Addr
}

// Proxy is the multicast side of the LAN that all meshes share. Any goroutine may use it.
type Proxy struct {
	stats   *stats.Set
	count   counters
	changed chan struct{}
	link    atomic.Pointer[link] // nil without a LAN

	mu     sync.Mutex
	wanted Interface
	ports  []*Port
}

type counters struct {
	toMesh, toLAN, sendFailed, malformed, hopLimit, flood, reports *stats.Counter
}

// New returns a proxy that does nothing until Run.
func New(s *stats.Set) *Proxy {
	return &Proxy{stats: s, changed: make(chan struct{}, 1), count: counters{
		toMesh: s.Counter("lan_multicast_received"), toLAN: s.Counter("lan_multicast_sent"),
		sendFailed: s.Counter("lan_tx_failed"), malformed: s.Counter("lan_multicast_malformed"),
		hopLimit: s.Counter("lan_multicast_drop_hop_limit"), flood: s.Counter("lan_multicast_drop_flood"),
		reports: s.Counter("lan_mld_reports_sent"),
	}}
}

// SetInterface moves the proxy. It does not block.
func (p *Proxy) SetInterface(i Interface) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.wanted = i
	p.wake()
}

func (p *Proxy) wake() {
	select {
	case p.changed <- struct{}{}:
	default:
	}
}

// Run serves until ctx ends, and leaves the groups before it returns. It outlasts every fault, and
// tells report of each, and of its end.
func (p *Proxy) Run(ctx context.Context, report func(error)) {
	defer p.detach()
	for {
		again, err := p.apply()
		if report(err); err != nil {
			again = retryTime
		}
		var due <-chan time.Time
		if again > 0 {
			due = time.After(again)
		}
		time.Sleep(changeGap)
		select {
		case <-ctx.Done():
			return
		case <-p.changed:
		case <-due:
		}
	}
}

// apply makes the sockets fit what is wanted, and returns when to do so again, if at all.
func (p *Proxy) apply() (time.Duration, error) {
	var pairs []mesh.Pair
	p.mu.Lock()
	wanted := p.wanted
	for _, port := range p.ports {
		pairs = append(pairs, port.state.Load().pairs...)
	}
	p.mu.Unlock()
	slices.SortFunc(pairs, mesh.Pair.Compare)

	l := p.link.Load()
	if l == nil || l.Interface != wanted {
		if p.detach(); wanted == (Interface{}) {
			return 0, nil
		}
		var err error
		if l, err = openLink(p, wanted); err != nil {
			return 0, err
		}
		p.link.Store(l)
	}
	return l.want(slices.Compact(pairs))
}

func (p *Proxy) detach() {
	if l := p.link.Swap(nil); l != nil {
		l.close()
	}
}

// Port is one mesh's place at the proxy. None of its methods blocks.
type Port struct {
	proxy *Proxy
	send  func(ip6.Packet)
	state atomic.Pointer[portState]
}

type portState struct {
	pairs    []mesh.Pair
	prefixes []netip.Prefix
}

// NewPort adds a mesh. send gets the packets that it wants, of at most mesh.MTU bytes, and must not keep
// or change them.
func (p *Proxy) NewPort(send func(ip6.Packet)) *Port {
	port := &Port{proxy: p, send: send}
	port.state.Store(&portState{})
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ports = append(p.ports, port)
	return port
}

// Close removes the mesh, and leaves the groups that it alone wanted.
func (port *Port) Close() {
	p := port.proxy
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ports = slices.DeleteFunc(p.ports, func(other *Port) bool { return other == port })
	p.wake()
}

// SetGroups replaces what the mesh wants. Groups that end within a link or a mesh are left out.
func (port *Port) SetGroups(pairs []mesh.Pair) {
	pairs = slices.DeleteFunc(slices.Clone(pairs), func(pair mesh.Pair) bool { return !ip6.IsWideGroup(pair.Group) })
	port.update(func(s *portState) { s.pairs = pairs })
	port.proxy.wake()
}

// SetPrefixes replaces the mesh's prefixes. A packet leaves the mesh only if its source is in one, and
// enters only if it is not, so none can go round, however many border routers and meshes there are.
func (port *Port) SetPrefixes(prefixes []netip.Prefix) {
	prefixes = slices.Clone(prefixes)
	port.update(func(s *portState) { s.prefixes = prefixes })
}

func (port *Port) update(change func(*portState)) {
	port.proxy.mu.Lock()
	defer port.proxy.mu.Unlock()
	s := *port.state.Load()
	change(&s)
	port.state.Store(&s)
}

func (s *portState) holds(source netip.Addr) bool {
	return slices.ContainsFunc(s.prefixes, func(prefix netip.Prefix) bool { return prefix.Contains(source) })
}

// Forward sends a packet from the mesh to the LAN, if its scope and its hop limit let it go that far.
// Other meshes get it from there. So do this host's sockets, unless they have seen it.
func (port *Port) Forward(p ip6.Packet, seenByHost bool) {
	l, count := port.proxy.link.Load(), &port.proxy.count
	switch {
	case l == nil || !ip6.IsWideGroup(p.Dst()) || !port.state.Load().holds(p.Src()) || len(p) > mesh.MTU:
	case p.HopLimit() <= 1:
		count.hopLimit.Inc()
	default:
		var buffer [mesh.MTU]byte
		out := ip6.Packet(append(buffer[:0], p...))
		out.SetHopLimit(p.HopLimit() - 1)
		l.send(out, !seenByHost, count.toLAN)
	}
}

// portsFor adds to list the meshes that want a packet from the LAN, and returns a pair that asks for it.
func (p *Proxy) portsFor(list []*Port, source, group netip.Addr) ([]*Port, mesh.Pair) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var asking mesh.Pair
	for _, port := range p.ports {
		s := port.state.Load()
		if i := slices.IndexFunc(s.pairs, func(pair mesh.Pair) bool { return pair.Matches(source, group) }); i >= 0 && !s.holds(source) {
			if list = append(list, port); !asking.Group.IsValid() || asking.Source.IsValid() {
				asking = s.pairs[i]
			}
		}
	}
	return list, asking
}
