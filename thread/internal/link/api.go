// Package link is Thread below MLE: secured frames between neighbours, 6LoWPAN with mesh-under
// forwarding, and both ends of the link between a parent and a sleepy child. Every call is made under
// the loop's lock.
package link

import "github.com/brd-mesh/brd/mac"

// Handler gets a link's events. It may call the link from any of them, but keep none of the arguments
// other than a Neighbor. No event comes from within a call to the link.
type Handler interface {
	// Received hands over an IPv6 packet whose version and payload length are right. The handler may
	// change its bytes.
	Received(packet []byte, from *Arrival)
	// Route decides about a secured frame with a mesh header, also one for this node. With local, the
	// frame's packet is put together and Received. Or else it goes on to next, or is dropped if that is nil.
	Route(f *MeshFrame) (next *Neighbor, local bool)
	// Sent reports the end of a packet that Send accepted with a Token.
	Sent(token uint64, outcome mac.Outcome)
	// Transmitted reports a frame or poll to a neighbour that was acknowledged, or ran out of attempts.
	// Neighbor.Failures counts it already.
	Transmitted(n *Neighbor, acked bool)
	// QualityChanged tells that n.LinkQuality has changed through a received frame.
	QualityChanged(n *Neighbor)
	// Stranger tells of a secured frame or poll for this node from a device that is no neighbour, or has no
	// SetCounter yet. The frame may be forged. An authentic poll of such a neighbour is answered all the same.
	Stranger(src mac.Addr)
	RadioChanged(up bool)
}

// Security says how the frames of a packet are secured.
type Security uint8

// The kinds of security. Only a packet that arrives as Secured comes from a member of the network.
const (
	// Secured uses the network's key (key ID mode 1).
	Secured Security = iota
	// Unsecured is for discovery and joiners. Most MLE messages arrive so too.
	Unsecured
	// MLE is for sending only: Unsecured if the packet fits in one frame, or else Secured.
	MLE
	// Announce uses the well-known key (key ID mode 2), which proves nothing.
	Announce
	// KEK uses the key of SetKEK (key ID mode 0).
	KEK
	securityCount
)

// Arrival says how a packet came. For one in fragments it describes the last; all had the same Security.
type Arrival struct {
	Security Security
	// Src and Dst are those of the mesh header if there is one, or else of the frame.
	Src, Dst mac.Addr
	Meshed   bool
	// Neighbor has the frame's source address, or is nil. Only Secured proves that it sent the frame.
	Neighbor *Neighbor
	// PAN is the frame's source PAN ID.
	PAN     mac.PANID
	Channel uint8
	RSSI    int8
	// Margin is the link margin in dB.
	Margin uint8
}

// MeshFrame is a frame with a mesh header.
type MeshFrame struct {
	Origin, Final mac.ShortAddr
	From          *Neighbor
	// Class may be raised by Route. Fragments stay data, so that they keep their order.
	Class mac.Class

	link    *Link
	payload []byte
}

// Headers returns the start of the IPv6 packet, decompressed: at least the fixed header, whose payload
// length is that of the whole packet. It returns nil for a later fragment, or if it cannot decompress.
func (f *MeshFrame) Headers() []byte {
	return f.link.decoder(Secured).Peek(f.payload, f.Origin.Addr(), f.Final.Addr())
}

// Mesh is a mesh header to send.
type Mesh struct {
	// HopsLeft of 0 means that there is no mesh header.
	HopsLeft      uint8
	Origin, Final mac.ShortAddr
}

// SendOptions says how a packet is sent. The zero value is secured data, without a mesh header.
type SendOptions struct {
	Security Security
	// Class is mac.Control for MLE and Thread's management, which go first and have room of their own.
	Class mac.Class
	// Flow names the packets that share a turn in the queue.
	Flow uint32
	Mesh Mesh
	// Channel, unless 0, is another channel for this packet alone.
	Channel uint8
	// PAN, if HasPAN, is another destination PAN ID. Announce implies the broadcast PAN.
	PAN    mac.PANID
	HasPAN bool
	// Direct does not wait for a sleepy neighbour's poll, as when it is attaching and so awake.
	Direct bool
	// Token, unless 0, asks for Handler.Sent.
	Token uint64
}
