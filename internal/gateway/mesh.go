// Package gateway gives the nodes of a mesh that does not speak IP an IPv6 address each: a ping becomes
// a probe over the air, and a UDP datagram a message. Every call is made under the loop's lock.
package gateway

import (
	"errors"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
)

// Address names a node, or a group of them, in its mesh's own terms.
type Address uint32

// Scheme is how a protocol's addresses and ports look to people and to IPv6. Any goroutine may use it.
type Scheme interface {
	Format(Address) string
	Parse(string) (Address, error)
	// IID returns the low half of the IPv6 address, and FromIID undoes that.
	IID(Address) [8]byte
	FromIID([8]byte) (Address, bool)
	// IsNode is false for a broadcast or group address.
	IsNode(Address) bool
	// UDPPort returns the UDP port for an endpoint or application domain, and FromUDPPort undoes that.
	UDPPort(port uint16) uint16
	FromUDPPort(udp uint16) (uint16, bool)
}

// Mesh is a running node of such a protocol. It calls each done function once, as a later event.
type Mesh interface {
	Scheme() Scheme
	Self() Address
	// SetHandler names who gets the events.
	SetHandler(Handler)
	// MaxPayload returns the most data that one message to the address can have.
	MaxPayload(to Address) int
	// Send keeps none of the message's bytes. If it returns an error, it does not call done.
	Send(m Message, done func(Receipt, error)) error
	// Probe has the node itself answer over the air. If it returns an error, it does not call done.
	Probe(to Address, done func(error)) error
	// State is "up", or "detached" while the node cannot take part.
	State() string
	// Nodes lists the other nodes that this one knows, by address.
	Nodes() []Node
	Stop()
}

// BulkMesh is a Mesh that also moves data of any length.
type BulkMesh interface {
	Mesh
	// SendBulk keeps data, which must not change. It tells progress how many bytes are confirmed. If it
	// returns an error, or once cancel has been called, it calls neither function.
	SendBulk(to Address, data []byte, progress func(confirmed int), done func(error)) (cancel func(), err error)
}

// Handler gets a mesh's events. It may call the mesh from any of them.
type Handler interface {
	// Received hands over a message, whose bytes are valid only during the call.
	Received(Message)
	// Reachable tells that a node was heard, or has failed to answer. It may repeat itself.
	Reachable(node Address, reachable bool)
}

// Message is application data for or from a node.
type Message struct {
	// From is set by the mesh.
	From, To Address
	// Port is the endpoint or application domain at To, and ReplyPort that at From.
	Port, ReplyPort uint16
	Data            []byte
	Reach           Reach
	// Unconfirmed asks for no acknowledgement. A message to more than one node never gets one.
	Unconfirmed bool
	// Bulk marks the whole data of a bulk transfer, which has no port. The handler may keep these bytes.
	Bulk bool
}

// Reach is how far a message travels.
type Reach uint8

// Not every protocol has all of these.
const (
	WholeMesh Reach = iota
	// Neighbors keeps a message from being relayed.
	Neighbors
	// AnyNetwork is like Neighbors, and reaches those in other PANs too.
	AnyNetwork
)

// Receipt says that a message was sent.
type Receipt struct {
	// Acknowledged says that the node has confirmed it.
	Acknowledged bool
	// Control is the byte that a Lightweight Mesh node may put in its acknowledgement.
	Control uint8
}

// Node is another member of the mesh.
type Node struct {
	Address Address
	// Via is the first hop, and Parent the last before the node. Either is nil where it is unknown.
	Via, Parent *Address
	// Hops is 0 where it is unknown.
	Hops int
	// Heard is the loop's time of the latest news of it.
	Heard time.Duration
	Link  *mesh.LinkQuality
}

// The reasons for which a message or a probe fails. A mesh may wrap them.
var (
	ErrUnreachable = errors.New("the node does not answer")
	ErrTooBig      = errors.New("the message is too long")
	ErrBadPort     = errors.New("there is no such endpoint or application domain")
	// ErrBusy tells nothing of the node: this one is starting, overloaded or without its radio.
	ErrBusy = errors.New("the mesh cannot take a message now")
)
