// Package thread is a Thread 1.3 node in any role, from sleepy end device to leader and border router.
package thread

import (
	"errors"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mpl"
	"github.com/brd-mesh/brd/sixlowpan"
	"github.com/brd-mesh/brd/thread/internal/border"
	"github.com/brd-mesh/brd/thread/internal/keys"
	"github.com/brd-mesh/brd/thread/internal/link"
	"github.com/brd-mesh/brd/thread/internal/meshcop"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/netdata"
	"github.com/brd-mesh/brd/thread/internal/resolve"
	"github.com/brd-mesh/brd/thread/internal/routing"
)

// Node is one Thread device on one radio.
type Node struct {
	env    mesh.Env
	config Config
	count  counters

	keys     *keys.Manager
	link     *link.Link
	tmf      *coap.Endpoint // Thread's management framework
	flood    *mpl.Forwarder
	netdata  *netdata.Manager
	datasets *meshcop.Manager
	border   *border.Router // nil unless it is a border router
	routes   *routing.Table
	cache    *resolve.Cache
	ports    ports

	role role
	rloc uint16
	// leader names the partition. Its versions are not kept up; leaderData has them.
	leader mle.Leader
	// started is set once radio and keys allow the node to look for its network.
	started, stopped bool
	// disabled keeps the node off the air.
	disabled bool

	own        addresses
	search     search
	uplink     uplink
	children   childTable
	offers     offers
	routers    routerLinks
	adverts    adverts
	partitions partitions
	upgrade    upgrade
	registry   registry
	data       dataSync
	announcer  announcer
	memory     memory
	answers    answers
	survey     survey
	groups     groups

	commissioning commissioning

	// offerDNS is nil unless the node carries a DNS server.
	offerDNS func()
	// nat64 is the prefix of the host's translator, if it has one.
	nat64 netip.Prefix

	// timers are those that last as long as the node.
	timers     []*loop.Timer
	starter    *loop.Timer
	errorLimit *loop.Limiter
	// replyLimit bounds the answers to MLE messages that may be replays.
	replyLimit *loop.Limiter
	scratch    scratch
}

// New starts a node on a radio.
func New(env mesh.Env, radio mac.Radio, config Config) (*Node, error) {
	if config.BorderRouter && config.Mode > fullEndDevice {
		return nil, errors.New("a Thread border router must be a full Thread device")
	}
	if p := config.Prefix; p.IsValid() && (p.Bits() != 64 || !p.Addr().Is6()) {
		return nil, errors.New("a Thread network's prefix must be an IPv6 /64")
	}
	n := &Node{
		env: env, config: config, count: newCounters(env.Stats), rloc: noRLOC,
		errorLimit: env.Loop.NewLimiter(100*time.Millisecond, 10), // RFC 4443, section 2.4 (f)
		replyLimit: env.Loop.NewLimiter(20*time.Millisecond, 64),
	}
	n.own.linkLocal = sixlowpan.LinkLocal(config.Ext)
	if err := n.assemble(radio); err != nil {
		return nil, err
	}
	n.starter = n.newTimer(n.start)
	n.keys.Watch(n.startSoon)
	n.netdata.Watch(n.dataChanged)
	n.netdata.Watch(func(bool) { n.updateNAT64Offer() })
	for _, setUp := range []func(){
		n.setUpGroups,
		n.setUpPorts, n.setUpSearch, n.setUpUplink, n.setUpChildren, n.setUpAdverts, n.setUpUpgrade, n.setUpRegistry,
		n.setUpDataSync, n.setUpAnnouncer, n.setUpResolution, n.setUpAnswers, n.setUpSurvey, n.setUpMemory,
		n.setUpCommissioning,
	} {
		setUp()
	}
	n.applyDataset(n.datasets.Active(), n.datasets.Active())
	return n, nil
}

// assemble makes the parts that live in packages of their own.
func (n *Node) assemble(radio mac.Radio) (err error) {
	env := n.env
	if err := n.loadMemory(); err != nil {
		return err
	}
	if n.keys, err = keys.New(env); err != nil {
		return err
	}
	n.tmf = coap.New(coap.Config{Loop: env.Loop, Stats: env.Stats, Send: n.sendManagement, Anycast: n.isAnycast})
	n.datasets, err = meshcop.New(env, meshcop.Config{
		Management: n.tmf, Seed: n.config.Seed, Apply: n.applyDataset,
		Publish: func() { n.netdata.Bump() }, Commissioner: n.commissionerSession,
	})
	if err != nil {
		return err
	}
	n.routes = routing.New(n.reachChanged)
	n.cache = resolve.New(env.Loop, env.Stats, resolution{n})
	n.flood = mpl.New(mpl.Config{Loop: env.Loop, Stats: env.Stats, Parameters: mpl.Thread(), Transmit: n.transmitFlooded})
	n.netdata = netdata.New(netdata.Config{
		Loop: env.Loop, Stats: env.Stats, Log: env.Log, TMF: n.tmf, Locator: n.locator,
		HasRouter: func(id uint8) bool { return n.routes.IDs().Has(id) },
		HasChild:  func(rloc uint16) bool { return n.children.at(rloc) != nil },
	})
	if n.config.BorderRouter {
		n.border = border.New(border.Config{
			Host: env.Host, Stats: env.Stats, Log: env.Log, NetData: n.netdata, Prefix: n.config.Prefix,
			Changed: n.updateAddresses,
		})
	}
	n.link = link.New(env, radio, n.keys, linkEvents{n})
	return nil
}

func (n *Node) newTimer(fire func()) *loop.Timer {
	t := n.env.Loop.NewTimer(fire)
	n.timers = append(n.timers, t)
	return t
}

func (n *Node) now() time.Duration { return n.env.Loop.Now() }

// jitter returns a random time below limit.
func (n *Node) jitter(limit time.Duration) time.Duration { return n.env.Loop.Between(0, limit) }

// canSend reports whether silence after a message would say anything about the network.
func (n *Node) canSend() bool { return n.link.RadioUp() && n.keys.Ready() }

func (n *Node) startSoon() {
	if !n.started && !n.stopped {
		n.starter.Within(0)
	}
}

func (n *Node) start() {
	switch {
	case n.started, n.disabled:
	case n.datasets.Active().IsZero():
		n.form()
	case n.canSend():
		n.started = true
		if !n.resume() {
			n.configureRadio()
			n.startSearch(anyPartition)
		}
	}
}

// SetLAN tells a border router of the link on its other side.
func (n *Node) SetLAN(lan mesh.LAN) {
	n.groups.setLAN(lan)
	if n.border != nil {
		n.border.SetLAN(lan)
	}
}

// Stop ends the node. A border router withdraws its routes, so that traffic moves to another at once.
// Parent, children and routers are told nothing, so that a restart goes unnoticed.
func (n *Node) Stop() {
	const farewell = time.Second
	if n.stopped {
		return
	}
	n.remember()
	n.stopped = true
	n.updateDNSOffer()
	n.updateNAT64Offer()
	n.stopCommissioning("the network has stopped")
	n.groups.stop()
	n.datasets.Stop()
	n.endSearch()
	if n.border != nil {
		n.border.Stop(n.role == roleLeader)
	}
	n.env.Loop.After(farewell, n.halt)
}

func (n *Node) halt() {
	n.link.Stop()
	n.leave()
	n.keys.Stop()
	n.cache.Stop()
	for _, t := range n.timers {
		t.Stop()
	}
}

var (
	linkAllRouters  = netip.MustParseAddr("ff02::2")
	realmAllNodes   = netip.MustParseAddr("ff03::1")
	realmAllRouters = netip.MustParseAddr("ff03::2")
)
