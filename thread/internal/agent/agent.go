// Package agent is the border agent, through which a commissioner on the LAN reaches a Thread network.
// It admits whoever knows the PSKc, and opens no socket.
package agent

import (
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/dtls"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/commission"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// Agent is one network's border agent.
type Agent struct {
	node *commission.Node
	// sendUDP sends into the mesh from the commissioner's address, and reports whether it may.
	sendUDP  func(from, to netip.AddrPort, payload []byte) bool
	listener *dtls.Listener
	guard    commission.Guard
	pskc     mac.Key
	clients  []*client
	// commissioner is the client whose petition the leader has accepted, or nil.
	commissioner *client
	session      uint16
	count        counters
}

type counters struct {
	connections, wrongKey, guarded, closed, forbidden, malformed, busy *stats.Counter
}

// New returns an agent without clients.
func New(node *commission.Node, sendUDP func(from, to netip.AddrPort, payload []byte) bool) *Agent {
	s := node.Stats
	return &Agent{
		node: node, sendUDP: sendUDP, pskc: node.Datasets.Active().PSKc(),
		listener: dtls.NewListener(dtls.Config{Loop: node.Loop, Stats: s, Patience: time.Second}),
		count: counters{
			connections: s.Counter("border_agent_connections"),
			wrongKey:    s.Counter("border_agent_wrong_key"),
			guarded:     s.Counter("border_agent_guesses_limited"),
			closed:      s.Counter("border_agent_rx_while_stopped"),
			forbidden:   s.Counter("border_agent_forbidden"),
			malformed:   s.Counter("border_agent_rx_malformed"),
			busy:        s.Counter("border_agent_requests_full"),
		},
	}
}

// Serves reports whether a node's place and security policy allow a border agent.
func Serves(node *commission.Node) bool {
	active := node.Datasets.Active()
	return node.Attached() && active.Policy().ExternalCommissioning && active.PSKc() != mac.Key{}
}

// Receive takes a datagram from the LAN. It may keep reply, to send to that peer later.
func (a *Agent) Receive(from netip.AddrPort, datagram []byte, reply func([]byte)) {
	if !Serves(a.node) {
		a.count.closed.Inc()
		return
	}
	c := &client{agent: a, peer: from, send: reply}
	a.listener.Receive(dtls.Arrival{From: from, Datagram: datagram, Reply: reply, Accept: c.begin})
}

// Update follows the node's role and dataset. A new PSKc ends the connections made with the old one,
// except that of the commissioner, who has most likely set it.
func (a *Agent) Update() {
	pskc := a.node.Datasets.Active().PSKc()
	for _, c := range slices.Clone(a.clients) {
		if !Serves(a.node) || pskc != a.pskc && c != a.commissioner {
			c.close()
		}
	}
	a.pskc = pskc
}

// Stop ends all connections.
func (a *Agent) Stop() {
	for len(a.clients) > 0 {
		a.clients[0].close()
	}
}

// State tells who is connected to an agent that Serves. The agent may be nil.
func (a *Agent) State() string {
	switch {
	case a != nil && a.commissioner != nil:
		return joining.AgentActive
	case a != nil && slices.ContainsFunc(a.clients, func(c *client) bool { return c.endpoint != nil }):
		return joining.AgentConnected
	default:
		return joining.AgentListening
	}
}

// Relayed takes the payload of a RLY_RX.ntf, and reports whether there is a commissioner to pass it to.
// The agent may be nil.
func (a *Agent) Relayed(payload tlv.List) bool {
	if a == nil || a.commissioner == nil {
		return false
	}
	a.commissioner.notify(commission.PathRelayReceive, payload)
	return true
}

// Proxies reports whether an address is that of the agent's commissioner. The agent may be nil.
func (a *Agent) Proxies(addr netip.Addr) bool {
	return a != nil && a.commissioner != nil && addr == a.node.CommissionerAddr(a.session)
}

// Proxy passes on a datagram that was sent to a port at that address.
func (a *Agent) Proxy(from netip.AddrPort, port uint16, payload []byte) {
	a.commissioner.notify(pathProxyReceive, proxied{from.Addr(), from.Port(), port, payload}.tlvs())
}
