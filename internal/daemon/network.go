package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/store"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// goodbyeTime lets a stopping protocol's last frames leave.
const goodbyeTime = 200 * time.Millisecond

// stack is a running protocol, with the link layer below it.
type stack struct {
	mesh.Network
	// link is nil where the protocol runs its own.
	link interface{ Stop() }
	// device is set by a protocol that runs in the dongle, and else by startStack.
	device device
}

// starter builds a protocol on a radio, under the loop's lock.
type starter func(env mesh.Env, radio mac.Radio, ext mac.ExtAddr, settings config.Network) (stack, error)

var protocols = map[string]starter{"rpl": startRPL, "thread": startThread}

// network is one configured mesh, from its radio to its TUN interface.
type network struct {
	settings config.Network
	state    *store.Dir
	log      *slog.Logger
	counters stats.Set
	fault    fault

	start     starter
	newDriver func(*loop.Loop) driver
	host      *host
	agent     *agentSocket // nil without a border agent
	ipv4      *ipv4Side    // nil without NAT64
	messenger *messenger   // nil where the nodes speak IP

	// stop ends the network for good, and then calls each of detach.
	stop   func()
	detach []func()

	loop *loop.Loop
	// The loop's lock guards these, which are nil while the network cannot run.
	records *store.File
	radio   device
	mesh    mesh.Network
	groups  hostGroups

	instruments *instruments
}

func newNetwork(settings config.Network, state *store.Dir, advertise func([]netip.Prefix), log *slog.Logger) *network {
	log = log.With("network", settings.Name)
	n := &network{
		settings: settings,
		state:    state,
		log:      log,
		fault:    fault{log: log, part: "the network"},
		start:    protocols[settings.Protocol],
		loop:     loop.New(),
	}
	n.newDriver = func(l *loop.Loop) driver { return newDriver(l, settings.Radio, &n.counters, log) }
	open := func(changed func()) (tunnel, error) { return openTUN(settings.Interface, changed) }
	n.host = newHost(open, n.send, advertise, &n.counters, log)
	if settings.Thread.NCP {
		n.start = n.startNCP
	}
	n.setUpGroups()
	n.setUpGateway()
	return n
}

func (n *network) send(packet []byte) {
	n.loop.Lock()
	defer n.loop.Unlock()
	if !n.ipv4.takes(packet) && !n.takeReport(packet) && n.mesh != nil {
		n.mesh.Send(packet)
	}
}

// run returns once ctx has ended and the network is shut down.
func (n *network) run(ctx context.Context) {
	defer inBackground(n.host.run)()
	defer inBackground(n.agent.run)()
	defer inBackground(n.messenger.run)()
	n.fault.keepRunning(ctx, n.serve)
}

// inBackground starts a task, and returns a function that ends it and waits for that.
func inBackground(task func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { task(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

func (n *network) serve(ctx context.Context) error {
	records, err := n.state.Network(n.settings.Name, n.loop, &n.counters, n.log)
	if err != nil {
		return err
	}
	n.loop.Do(func() { n.records = records })
	defer func() {
		n.loop.Do(func() { n.records = nil })
		closeRecords(records, n.log)
	}()

	durable := make(chan struct{})
	id, err := loadIdentity(records, n.settings, func() { close(durable) })
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return nil
	case <-durable:
		return n.serveMesh(ctx, records, id)
	}
}

func closeRecords(records *store.File, log *slog.Logger) {
	if err := records.Close(); err != nil {
		log.Error("the latest state is lost", "cause", err)
	}
}

func (n *network) serveMesh(ctx context.Context, records mesh.Store, id identity) error {
	// A fork, so that the timers of an attempt that fails end with it.
	l := n.loop.Fork()
	defer l.Do(l.Close)
	defer l.Do(n.endInstruments)
	env := mesh.Env{Loop: l, Host: n.host, Store: records, Stats: &n.counters, Log: n.log, Proxy: n.groups.proxy}

	l.Lock()
	running, err := n.startStack(env, id)
	if err != nil {
		l.Unlock()
		return fmt.Errorf("starting %s: %w", n.settings.Protocol, err)
	}
	radio := running.device
	n.radio, n.mesh = radio, running.Network
	n.tellGroups()
	l.Unlock()
	n.fault.set(nil)
	started := []any{"protocol", n.settings.Protocol, "role", n.settings.Role, "interface", n.settings.Interface}
	if !n.settings.Thread.NCP {
		started = append(started, "link_address", id.Ext)
	}
	n.log.Info("network started", started...)
	defer inBackground(radio.Run)()

	<-ctx.Done()
	var onAir bool
	l.Do(func() {
		n.radio, n.mesh, onAir = nil, nil, radio.Status().Ready
		running.Stop()
	})
	if onAir {
		time.Sleep(goodbyeTime)
	}
	if running.link != nil {
		l.Do(running.link.Stop)
	}
	return nil
}

func (n *network) startStack(env mesh.Env, id identity) (stack, error) {
	settings := id.complete(n.settings)
	if settings.Thread.NCP {
		return n.start(env, nil, id.Ext, settings)
	}
	radio := n.newDriver(env.Loop)
	running, err := n.start(env, watchRadio(env.Loop, n.instrument(env.Loop, radio), n.host.setReachable), id.Ext, settings)
	running.device = radio
	return running, err
}

func (n *network) status() api.Network {
	s := api.Network{
		Name:      n.settings.Name,
		Protocol:  n.settings.Protocol,
		Role:      n.settings.Role,
		Interface: n.settings.Interface,
		Channel:   n.settings.Channel,
		PAN:       n.settings.PANText(),
		Secured:   n.settings.Secured,
		Counters:  n.counters.Values(),
	}
	stateFault := ""
	n.loop.Lock()
	defer n.loop.Unlock()
	if n.records != nil {
		stateFault = causeOf(n.records.Fault())
	}
	s.State = "disabled"
	if n.mesh != nil {
		s.Status, s.Radio = n.mesh.Status(), n.radio.Status()
		if !s.Radio.Ready {
			s.State = "no-radio"
		}
	}
	if n.settings.IsThread() {
		n.addThreadStatus(&s)
	}
	s.NAT64 = n.ipv4.status()
	s.Faults = nonEmpty(n.fault.get(), stateFault, s.Radio.Fault, n.host.fault.get(), n.agent.cause(), n.ipv4.cause(), n.messenger.cause())
	return s
}

func nonEmpty(texts ...string) []string {
	return slices.DeleteFunc(texts, func(text string) bool { return text == "" })
}

func (n *network) nodes() []api.Node { return n.list(mesh.Network.Nodes) }

func (n *network) list(nodesOf func(mesh.Network) []mesh.Node) []api.Node {
	var known []mesh.Node
	n.loop.Do(func() {
		if n.mesh != nil {
			known = nodesOf(n.mesh)
		}
	})
	nodes := make([]api.Node, len(known))
	for i, node := range known {
		if node.Addresses == nil {
			node.Addresses = []netip.Addr{} // a list in JSON, never null
		}
		nodes[i] = api.Node{Network: n.settings.Name, Node: node}
	}
	return nodes
}
