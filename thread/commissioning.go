package thread

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/agent"
	"github.com/brd-mesh/brd/thread/internal/commission"
	"github.com/brd-mesh/brd/thread/internal/commissioner"
	"github.com/brd-mesh/brd/thread/internal/joiner"
)

// commissioning holds the node's parts in letting devices in.
type commissioning struct {
	node   *commission.Node
	leader *commission.Leader
	router *commission.Router
	// These are nil until they are needed.
	own    *commissioner.Commissioner
	agent  *agent.Agent
	joiner *joiner.Joiner

	// joinerPort is the port that has a listener for joiners, or 0.
	joinerPort uint16
	update     *loop.Timer
}

func (n *Node) setUpCommissioning() {
	c := &n.commissioning
	c.node = &commission.Node{
		Loop: n.env.Loop, Stats: n.env.Stats, Log: n.env.Log, TMF: n.tmf, NetData: n.netdata, Datasets: n.datasets,
		Locator: n.locator, Leads: func() bool { return n.role == roleLeader && !n.netdata.Resuming() },
	}
	c.leader, c.router = commission.NewLeader(c.node), commission.NewRouter(c.node, doorway{n})
	commission.ServeEnergyScans(c.node, n.link.ScanEnergy)
	commission.ServePANQueries(c.node, n.link.ScanBeacons)
	n.tmf.Handle(commission.PathAnnounceBegin, n.serveAnnounceBegin)
	n.tmf.Handle(commission.PathRelayReceive, n.receiveRelayed)
	c.update = n.newTimer(n.updateCommissioning)
	n.netdata.Watch(func(bool) { n.updateCommissioningSoon() })
	n.startJoining()
}

// updateCommissioningSoon follows a change of the role, the network data or the dataset.
func (n *Node) updateCommissioningSoon() { n.commissioning.update.Within(0) }

func (n *Node) updateCommissioning() {
	c := &n.commissioning
	c.leader.Update()
	n.listenForJoiners()
	if c.own != nil {
		c.own.Update()
	}
	if c.agent != nil {
		c.agent.Update()
	}
}

// stopCommissioning resigns, so that joiners are not invited to a commissioner that has gone.
func (n *Node) stopCommissioning(cause string) {
	c := &n.commissioning
	if c.own != nil {
		c.own.Stop(cause)
	}
	if c.agent != nil {
		c.agent.Stop()
	}
	n.stopJoining()
}

func (n *Node) receiveRelayed(r *coap.Request) {
	switch c := &n.commissioning; {
	case c.own.Active():
		c.own.Relayed(r.Payload)
	case !c.agent.Relayed(r.Payload):
		n.env.Stats.Counter("commission_rx_uninvited").Inc()
	}
}

func (n *Node) withCommissioner(use func(*commissioner.Commissioner) error) error {
	c := &n.commissioning
	if n.stopped || !n.full() {
		return errors.New("only a running full Thread device can commission")
	}
	if c.own == nil {
		c.own = commissioner.New(c.node, fmt.Sprintf("brd %x", n.config.Ext[:]))
	}
	return use(c.own)
}

// AddJoiner lets the devices of a selector in for some time, if they have the code. The node becomes the
// network's commissioner for that; Commissioner tells how it goes.
func (n *Node) AddJoiner(selector joining.Selector, code joining.Code, lifetime time.Duration) error {
	return n.withCommissioner(func(c *commissioner.Commissioner) error { return c.Add(selector, code, lifetime) })
}

// RemoveJoiner undoes AddJoiner, and reports whether there was anything to undo.
func (n *Node) RemoveJoiner(selector joining.Selector) bool {
	return n.commissioning.own.Remove(selector)
}

// AskForEnergy has the network's routers measure the channels of a mask. Commissioner has their answers.
func (n *Node) AskForEnergy(mask uint32) error {
	return n.withCommissioner(func(c *commissioner.Commissioner) error { return c.ScanEnergy(mask) })
}

// AskForPAN has the network's routers look for a PAN ID on the channels of a mask.
func (n *Node) AskForPAN(pan mac.PANID, mask uint32) error {
	return n.withCommissioner(func(c *commissioner.Commissioner) error { return c.QueryPAN(pan, mask) })
}

// Commissioner describes the node's own commissioner.
func (n *Node) Commissioner() joining.Report { return n.commissioning.own.Report() }

// ServeCommissioner takes a datagram for the border agent. It may keep reply, to send to that peer later.
func (n *Node) ServeCommissioner(from netip.AddrPort, datagram []byte, reply func(datagram []byte)) {
	c := &n.commissioning
	if c.agent == nil {
		c.agent = agent.New(c.node, n.sendProxied)
	}
	if !n.stopped {
		c.agent.Receive(from, datagram, reply)
	}
}

// BorderAgent returns the border agent's state.
func (n *Node) BorderAgent() string {
	if !agent.Serves(n.commissioning.node) {
		return joining.AgentStopped
	}
	return n.commissioning.agent.State()
}

// sendProxied keeps the commissioner's address as the source, even before the network data shows it.
func (n *Node) sendProxied(from, to netip.AddrPort, payload []byte) bool {
	dst := to.Addr()
	if !n.onMesh(dst) && (!dst.IsMulticast() || scopeOf(dst) != realmScope) {
		return false
	}
	if dst.IsMulticast() && n.isMember(dst) {
		n.loopBack(n.buildUDP(from, to, payload))
	}
	n.originate(n.buildUDP(from, to, payload))
	return true
}
