package gateway

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

var linkLocal = netip.MustParsePrefix("fe80::/64")

// Config sets up a gateway.
type Config struct {
	// Prefix holds the nodes' addresses. Without one, as on a node, they are link-local.
	Prefix netip.Prefix
	// Sink, if set, gets every message from the mesh as a UDP datagram.
	Sink netip.Addr
}

// Gateway is a Mesh as a mesh.Network.
type Gateway struct {
	env      mesh.Env
	config   Config
	mesh     Mesh
	scheme   Scheme
	address  netip.Addr
	flows    flowTable
	watchers []Handler

	errorLimit *loop.Limiter
	buffer     [mesh.MTU]byte

	malformed, refused, unreachable, tooBig, busy *stats.Counter
}

// New makes itself m's handler.
func New(env mesh.Env, m Mesh, config Config) *Gateway {
	routed := config.Prefix.IsValid()
	config.Prefix = cmp.Or(config.Prefix, linkLocal)
	g := &Gateway{
		env: env, config: config, mesh: m, scheme: m.Scheme(),
		flows:       newFlowTable(env),
		errorLimit:  env.Loop.NewLimiter(100*time.Millisecond, 10), // RFC 4443, section 2.4 (f)
		malformed:   env.Stats.Counter("gateway_drop_malformed"),
		refused:     env.Stats.Counter("gateway_drop_no_such_port"),
		unreachable: env.Stats.Counter("gateway_drop_unreachable"),
		tooBig:      env.Stats.Counter("gateway_drop_too_big"),
		busy:        env.Stats.Counter("gateway_drop_busy"),
	}
	g.address = g.IPAddress(m.Self())
	m.SetHandler(events{g})
	addressing := mesh.Addressing{Addresses: []netip.Addr{g.address}}
	if routed {
		addressing.Addresses = append(addressing.Addresses, ip6.WithIID(linkLocal, g.scheme.IID(m.Self())))
		addressing.Prefixes = []netip.Prefix{config.Prefix}
	}
	env.Host.SetAddressing(addressing)
	return g
}

// Mesh returns the protocol, for those who send messages without IP.
func (g *Gateway) Mesh() Mesh { return g.mesh }

// Watch adds a handler that gets the mesh's events too.
func (g *Gateway) Watch(h Handler) { g.watchers = append(g.watchers, h) }

// IPAddress returns a node's IPv6 address.
func (g *Gateway) IPAddress(a Address) netip.Addr {
	return ip6.WithIID(g.config.Prefix, g.scheme.IID(a))
}

// Stop ends the protocol.
func (g *Gateway) Stop() { g.mesh.Stop() }

// Status describes the network.
func (g *Gateway) Status() mesh.Status {
	s := mesh.Status{
		State: g.mesh.State(), LinkAddress: g.scheme.Format(g.mesh.Self()),
		Addresses: []netip.Addr{g.address}, Nodes: len(g.mesh.Nodes()),
	}
	if g.config.Prefix != linkLocal {
		s.Prefix = g.config.Prefix
	}
	return s
}

// Nodes lists this node and those that it knows.
func (g *Gateway) Nodes() []mesh.Node {
	id := func(a *Address) string {
		if a == nil {
			return ""
		}
		return g.scheme.Format(*a)
	}
	nodes := []mesh.Node{{ID: g.scheme.Format(g.mesh.Self()), Addresses: []netip.Addr{g.address}, Self: true}}
	for _, n := range g.mesh.Nodes() {
		nodes = append(nodes, mesh.Node{
			ID: id(&n.Address), Addresses: []netip.Addr{g.IPAddress(n.Address)}, Parent: id(n.Parent), Via: id(n.Via),
			Hops: n.Hops, LastSeenSeconds: int((g.env.Loop.Now() - n.Heard) / time.Second), Link: n.Link,
		})
	}
	return nodes
}

// events keeps the mesh's callbacks out of Gateway's exported methods.
type events struct{ g *Gateway }

func (e events) Received(m Message) {
	if !m.Bulk {
		e.g.deliver(m)
	}
	for _, w := range slices.Clone(e.g.watchers) {
		w.Received(m)
	}
}

func (e events) Reachable(node Address, reachable bool) {
	for _, w := range e.g.watchers {
		w.Reachable(node, reachable)
	}
}
