package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"sync"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/discovery"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/internal/lan"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/store"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread"
)

// directory has the names and services of all border routers.
type directory struct {
	service *discovery.Service

	mu     sync.Mutex
	meshes []*listing
}

func (d *directory) listings() []*listing {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.meshes)
}

// listing is one network's part of the directory.
type listing struct {
	*discovery.Network
	network *network
	records *store.File // nil if the stored registrations cannot be read
	fault   fault
}

// open returns the function by which the LAN side keeps multicast DNS on its interface.
func (d *directory) open(settings config.LAN, counters *stats.Set, log *slog.Logger) func(lan.Link) error {
	d.service = discovery.New(counters, log)
	if !settings.MDNS {
		return nil
	}
	return d.service.Follow
}

// add comes before the network runs. It returns the task that serves the network until ctx ends.
func (d *directory) add(ctx context.Context, n *network) (task func()) {
	l := &listing{network: n, fault: fault{log: n.log, part: "the registered services' state"}}
	settings := discovery.NetworkConfig{
		Name: n.settings.Name, Names: n.settings.Names, Stats: &n.counters, Log: n.log, Describe: n.describe, Send: n.sendDNS,
	}
	if n.settings.DNS {
		if err := l.restore(d.service, settings); err != nil {
			l.fault.set(fmt.Errorf("%w; devices are registering again, but are forgotten at each restart until that file is removed", err))
		}
	}
	if l.Network == nil {
		l.Network, _ = d.service.Add(settings) // only a store can fail
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.meshes = append(d.meshes, l)
	n.detach = append(n.detach, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.meshes = slices.DeleteFunc(d.meshes, func(other *listing) bool { return other == l })
	})
	n.start = l.connect(n.start)
	return func() {
		l.Run(ctx)
		if l.records != nil {
			closeRecords(l.records, n.log)
		}
	}
}

func (l *listing) restore(service *discovery.Service, settings discovery.NetworkConfig) error {
	records, err := l.network.state.Services(settings.Name, service.Events(), settings.Stats, settings.Log)
	if err != nil {
		return err
	}
	settings.Store = records
	if l.Network, err = service.Add(settings); err != nil {
		closeRecords(records, settings.Log)
		return err
	}
	l.records = records
	return nil
}

func (l *listing) connect(start starter) starter {
	return func(env mesh.Env, radio mac.Radio, ext mac.ExtAddr, settings config.Network) (stack, error) {
		host := &dnsHost{Host: env.Host, changed: l.Changed, refused: env.Stats.Counter("dns_malformed")}
		env.Host, env.Changed = host, l.Changed
		running, err := start(env, radio, ext, settings)
		if err != nil {
			return running, err
		}
		switch carrier, carries := running.Network.(mesh.DNSCarrier); {
		case !settings.DNS:
		case carries:
			carrier.CarryDNS(l.SRPPort(), l.Receive)
		default:
			host.receive = l.Receive
		}
		l.Changed()
		return running, nil
	}
}

func (n *network) describe() (d discovery.Description) {
	n.loop.Lock()
	defer n.loop.Unlock()
	if n.mesh != nil {
		d.Nodes = knownNodes(n.mesh)
	}
	if node, ok := n.mesh.(*thread.Node); ok {
		d.Agent = n.describeAgent(node)
	}
	if node, ok := n.mesh.(datasetKeeper); ok {
		if active := node.Datasets().Active; !active.IsZero() {
			d.MeshLocal = active.MeshLocalPrefix()
		}
	}
	d.NAT64 = n.ipv4.workingPrefix()
	n.host.mu.Lock()
	defer n.host.mu.Unlock()
	d.Routed = n.host.want.Prefixes
	return d
}

func (n *network) describeAgent(node *thread.Node) *discovery.Agent {
	status := node.Status()
	agent := &discovery.Agent{Active: node.Datasets().Active, State: status.State, Prefix: status.Prefix}
	_ = agent.Ext.UnmarshalText([]byte(status.LinkAddress)) // the node has written these texts
	id := agentID(agent.Ext)
	agent.ID = id[:]
	if socket := n.agent.status(node); socket != nil && socket.State != joining.AgentStopped {
		agent.Port = socket.Port
	}
	if sequence, primary := node.PrimaryBackbone(); primary {
		agent.Backbone = &discovery.Backbone{Primary: true, Sequence: sequence}
	}
	if status.Thread != nil {
		partition, _ := strconv.ParseUint(status.Thread.PartitionID, 0, 32)
		agent.Partition = uint32(partition)
	}
	return agent
}

// annotate adds the nodes' names and services.
func (d *directory) annotate(network string, nodes []api.Node) []api.Node {
	for _, l := range d.listings() {
		if l.network.settings.Name != network {
			continue
		}
		listed := make([]mesh.Node, len(nodes))
		for i, node := range nodes {
			listed[i] = node.Node
		}
		nodes = nodes[:0]
		for _, node := range l.Annotate(listed) {
			nodes = append(nodes, api.Node{Network: network, Node: node})
		}
	}
	return nodes
}

func (d *directory) warnings() (warnings []string) {
	for _, l := range d.listings() {
		warnings = append(append(warnings, l.fault.get()), l.Warnings()...)
		if l.records != nil {
			warnings = append(warnings, causeOf(l.records.Fault()))
		}
	}
	return nonEmpty(warnings...)
}
