// Package lwmesh is a node of Atmel's Lightweight Mesh (application note AVR2130), compatible on the
// air with version 1.2.1 of that stack. Nothing that it receives is authentic, even with a key.
package lwmesh

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
)

// Config sets up a node. All nodes of a network must agree on the routing and the security.
type Config struct {
	Channel uint8
	PAN     mac.PANID
	// Ext is only for the radio, which needs one.
	Ext     mac.ExtAddr
	TxPower *int8
	// Address is from 0x8000 up for a node that others must not use as a relay.
	Address uint16

	// Key is nil in an open network. With one, data that is not secured is dropped.
	Key    *mac.Key
	Cipher Cipher
	// SecureCommands secures the routing commands too, and drops those that are not.
	SecureCommands bool
	// AODV discovers routes by request and reply, and not from the traffic.
	AODV bool

	Groups []uint16
	// The radii of this node's multicasts, up to 15.
	MemberRadius, NonMemberRadius uint8
	// AckControl is the control byte of this node's acknowledgements.
	AckControl uint8
}

// quietTime outlasts the other nodes' memory of this one's sequence numbers from before its start.
const quietTime = 3 * time.Second

// Node is one device on one radio, as a gateway.Mesh.
type Node struct {
	env     mesh.Env
	config  Config
	handler gateway.Handler
	count   counters
	link    *link
	cipher  blockFunction // nil in an open network

	sequence    uint8
	quietUntil  time.Duration
	floodLimit  *loop.Limiter
	awaited     []*outgoing
	sources     sourceTable
	routes      routeTable
	discoveries []*discovery
}

type counters struct {
	forwarded, foreign, malformed, duplicate, unsecured, badMIC, noRoute, noAck, discoveriesFull *stats.Counter
}

// New takes over the radio.
func New(env mesh.Env, radio mac.Radio, config Config) (*Node, error) {
	if config.Address == broadcast || config.PAN == mac.BroadcastPAN {
		return nil, errors.New("lwmesh: 0xffff is for broadcasts, and cannot name a node or a PAN")
	}
	if max(config.MemberRadius, config.NonMemberRadius) > 15 {
		return nil, errors.New("lwmesh: a multicast radius is at most 15")
	}
	counter := env.Stats.Counter
	n := &Node{
		env: env, config: config,
		count: counters{
			forwarded: counter("lwmesh_forwarded"), foreign: counter("lwmesh_rx_foreign"),
			malformed: counter("lwmesh_rx_malformed"), duplicate: counter("lwmesh_rx_duplicate"),
			unsecured: counter("lwmesh_rx_wrong_security"), badMIC: counter("lwmesh_rx_bad_mic"),
			noRoute: counter("lwmesh_drop_no_route"), noAck: counter("lwmesh_tx_no_ack"),
			discoveriesFull: counter("lwmesh_discoveries_full"),
		},
		sequence:   uint8(env.Loop.Rand().Uint32()),
		quietUntil: env.Loop.Now() + quietTime,
		// Floods overtake each other, and one that falls 8 behind is taken for new and relayed again.
		floodLimit: env.Loop.NewLimiter(200*time.Millisecond, 4),
		sources:    sourceTable{loop: env.Loop, byAddress: map[uint16]*source{}, full: counter("lwmesh_sources_full")},
		routes:     routeTable{loop: env.Loop, byTarget: map[destination]*route{}, evicted: counter("lwmesh_routes_evicted")},
	}
	if config.Key != nil {
		n.cipher = newBlockFunction(config.Cipher, *config.Key)
	}
	n.link = newLink(env, radio, config, n.receive)
	return n, nil
}

// Scheme returns Scheme.
func (n *Node) Scheme() gateway.Scheme { return Scheme }

// Self returns the node's address.
func (n *Node) Self() gateway.Address { return gateway.Address(n.config.Address) }

// SetHandler names who gets the events. It must be called before the loop goes on.
func (n *Node) SetHandler(h gateway.Handler) { n.handler = h }

// Stop does nothing: the protocol has no goodbye, and no state to keep.
func (n *Node) Stop() {}

// State is "detached" for the first seconds, in which the node keeps quiet.
func (n *Node) State() string {
	if n.env.Loop.Now() < n.quietUntil {
		return "detached"
	}
	return "up"
}

// Nodes lists those that this node has heard from.
func (n *Node) Nodes() []gateway.Node {
	var nodes []gateway.Node
	for address, s := range n.sources.byAddress {
		if !s.understood {
			continue
		}
		node := gateway.Node{Address: gateway.Address(address), Heard: s.heard}
		if r := n.routes.byTarget[destination{address: address}]; r != nil {
			node.Via = new(gateway.Address(r.nextHop))
		}
		if s.direct {
			node.Hops, node.Parent, node.Link = 1, new(n.Self()), &mesh.LinkQuality{RSSI: s.rssi}
		}
		nodes = append(nodes, node)
	}
	slices.SortFunc(nodes, func(a, b gateway.Node) int { return cmp.Compare(a.Address, b.Address) })
	return nodes
}

func (n *Node) isMember(group uint16) bool { return slices.Contains(n.config.Groups, group) }

// answersTo reports whether a destination means this node, alone or among others.
func (n *Node) answersTo(d destination) bool {
	if d.group {
		return n.isMember(d.address)
	}
	return d.address == n.config.Address || d.address == broadcast
}
