package discovery

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/meshdns"
	"github.com/brd-mesh/brd/internal/srp"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
)

const (
	// maxQueued bounds the datagrams on their way from a mesh, and those on their way to it.
	maxQueued = 256
	// Changes come in bursts: a look at the mesh waits for settleTime, and the next for restTime.
	settleTime, restTime = 50 * time.Millisecond, 500 * time.Millisecond
)

// Description is a mesh as it is now.
type Description struct {
	Nodes []mesh.Node
	// Routed are the prefixes that the LAN can reach, and MeshLocal is one that it never can.
	Routed    []netip.Prefix
	MeshLocal netip.Prefix
	// NAT64 is set while nodes can reach IPv4 hosts.
	NAT64 netip.Prefix
	Agent *Agent
}

// NetworkConfig connects one mesh. Its functions are called without the service's lock.
type NetworkConfig struct {
	Name string
	// Names maps a name in lower case to a hardware address in plain hex, or to an IPv6 address.
	Names map[string]string
	// Store is nil to keep the registrations in memory only.
	Store    mesh.Store
	Stats    *stats.Set
	Log      *slog.Logger
	Describe func() Description
	Send     func(mesh.Datagram)
}

// Network is the service's part for one mesh.
type Network struct {
	service           *Service
	config            NetworkConfig
	changed           chan struct{}
	inbound, outbound chan *mesh.Datagram
	queueFull         *stats.Counter

	loop      *loop.Loop // its lock, the service's, guards the rest
	registry  *srp.Server
	server    *meshdns.Server
	names     names
	agent     *Agent
	agentName *alias
}

// Add publishes what the mesh's nodes had registered. It fails if the store's record cannot be read.
func (s *Service) Add(config NetworkConfig) (_ *Network, err error) {
	s.loop.Lock()
	defer s.loop.Unlock()
	n := &Network{
		service: s, config: config, loop: s.loop.Fork(), changed: make(chan struct{}, 1),
		inbound: make(chan *mesh.Datagram, maxQueued), outbound: make(chan *mesh.Datagram, maxQueued),
		queueFull: config.Stats.Counter("dns_queue_full"),
		names:     names{engine: s.engine, log: config.Log, configured: config.Names, given: map[string]*givenName{}},
	}
	if config.Store == nil {
		config.Store = mesh.Disk{}.Open(n.loop)
	}
	n.registry, err = srp.New(srp.Config{
		Loop: n.loop, Store: config.Store, Stats: config.Stats, Log: config.Log, MDNS: s.engine,
		Cede: n.names.cede, Changed: n.Changed,
	})
	if err != nil {
		return nil, err
	}
	// On the service's loop, so that a search which outlives the mesh still ends its questions to the LAN.
	n.server = meshdns.New(meshdns.Config{Loop: s.loop, Stats: config.Stats, MDNS: s.engine, Registry: n.registry, Forward: n.forward})
	s.networks = append(s.networks, n)
	n.Changed()
	return n, nil
}

func (n *Network) forward(query *dns.Msg, done func(*dns.Msg)) {
	n.service.resolver.exchange(query, func(answer *dns.Msg) { n.loop.Do(func() { done(answer) }) })
}

// SRPPort returns the UDP port on which, as on DNS's, the mesh's nodes may register.
func (n *Network) SRPPort() uint16 { return n.registry.Port() }

// Changed has the mesh described anew, soon. It does not block.
func (n *Network) Changed() {
	select {
	case n.changed <- struct{}{}:
	default:
	}
}

// Receive takes a node's message for the DNS or SRP server. It neither blocks nor keeps the payload.
func (n *Network) Receive(d mesh.Datagram) {
	d.Payload = slices.Clone(d.Payload)
	n.enqueue(n.inbound, d)
}

func (n *Network) enqueue(queue chan<- *mesh.Datagram, d mesh.Datagram) {
	select {
	case queue <- &d:
	default:
		n.queueFull.Inc()
	}
}

// Run carries all that passes between the mesh's loop and the service's, so neither waits for the other.
// When ctx ends it hands the store what is unsaved, and withdraws the mesh's names.
func (n *Network) Run(ctx context.Context) {
	defer n.loop.Do(n.stop)
	var look <-chan time.Time
	var looked time.Time
	for changed := n.changed; ; {
		select {
		case <-ctx.Done():
			return
		case d := <-n.outbound:
			n.config.Send(*d)
		case d := <-n.inbound:
			from, to := d.From, d.To
			reply := func(message []byte) { n.enqueue(n.outbound, mesh.Datagram{From: to, To: from, Payload: message}) }
			n.loop.Do(func() { n.server.Receive(from, d.Payload, reply) })
		case <-changed:
			changed, look = nil, time.After(max(settleTime, restTime-time.Since(looked)))
		case <-look:
			description := n.config.Describe()
			n.loop.Do(func() { n.apply(description) })
			changed, look, looked = n.changed, nil, time.Now()
		}
	}
}

func (n *Network) stop() {
	n.registry.Stop()
	n.names.configured = nil
	n.apply(Description{})
	n.service.networks = slices.DeleteFunc(n.service.networks, func(other *Network) bool { return other == n })
	n.loop.Close()
}

func (n *Network) apply(d Description) {
	if d.MeshLocal.IsValid() {
		n.registry.SetMeshLocal(d.MeshLocal)
	}
	n.names.update(d.Nodes, d.Routed, n.registry.Hosts())
	n.server.SetNAT64(d.NAT64)
	n.agent = d.Agent
	n.publishAgent()
}
