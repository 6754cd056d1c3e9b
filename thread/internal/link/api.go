// Package link is Thread below MLE: secured frames between neighbours, 6LoWPAN with mesh-under
// forwarding, and both ends of the link between a parent and a sleepy child. Every call is made under
// the loop's lock.
package link

import (
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/keys"
)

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
	// QualityChanged tells that n.LinkQuality has changed through a received frame or acknowledgement.
	QualityChanged(n *Neighbor)
	// Stranger tells of a secured frame or poll for this node from a device that is no neighbour, or has no
	// SetCounter yet. The frame is not authenticated.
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
}

// Headers returns the start of the IPv6 packet, decompressed: at least the fixed header, whose payload
// length is that of the whole packet. It returns nil for a later fragment, or if it cannot decompress.
func (f *MeshFrame) Headers() []byte { return nil }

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
	// Token, unless 0, asks for Handler.Sent.
	Token uint64
}

// Link is one device's link layer.
type Link struct{}

// New takes over the radio. Its receiver stays off until Configure, and the radio counts as down until
// a later RadioChanged.
func New(env mesh.Env, radio mac.Radio, k *keys.Manager, h Handler) *Link { return &Link{} }

// Configure replaces channel, PAN ID, addresses and power. Short is mac.NoShortAddr while detached.
func (l *Link) Configure(config mac.RadioConfig) {}

// RadioUp reports whether the radio works.
func (l *Link) RadioUp() bool { return false }

// CSLAccuracy returns the values of a CSL Clock Accuracy TLV: ppm, and units of 10 µs. Unless ok, the
// radio cannot serve CSL children. The answer may change with RadioChanged.
func (l *Link) CSLAccuracy() (ppm, uncertainty uint8, ok bool) { return }

// SetContext sets a 6LoWPAN context, or removes it if given the zero prefix. Context 0 is the mesh-local
// prefix. Without compress it is used only for receiving.
func (l *Link) SetContext(id uint8, prefix netip.Prefix, compress bool) {}

// SetKEK sets the key encryption key, or removes it if given nil. A packet keeps the one it was sent with.
func (l *Link) SetKEK(kek *mac.Key) {}

// Send queues an IPv6 packet for a next hop, which need not be a Neighbor, or for the broadcast address,
// and reports whether it did. It neither keeps nor changes the bytes. A packet for a sleepy neighbour, by
// either address, waits for its poll or CSL window. A broadcast does not reach sleepy neighbours.
//
// The frame's source is the extended address if the packet's source is the link-local address made from it
// or there is no short address, and the short address otherwise.
func (l *Link) Send(packet []byte, to mac.Addr, o SendOptions) bool { return false }

// SendToSleepy queues a multicast packet for each of these sleepy neighbours. The Token is ignored.
func (l *Link) SendToSleepy(packet []byte, children []*Neighbor, o SendOptions) {}

// SetPolling makes this device a sleepy child: its receiver is off, but for a poll of parent in every
// period and what that announces. A nil parent, or its removal, turns the receiver on again.
func (l *Link) SetPolling(parent *Neighbor, period time.Duration) {}

// Poll polls the parent of SetPolling now, as when an answer is expected.
func (l *Link) Poll() {}

// ScanEnergy measures each channel for dwell, and then calls done, as a later event, with the strongest
// signal on each in dBm, or mac.NoEnergy where the radio could not tell. Frames wait meanwhile. It returns
// false while another scan runs.
func (l *Link) ScanEnergy(channels []uint8, dwell time.Duration, done func(dBm []int8)) bool {
	return false
}

// Stop ends the events and refuses further packets. What is queued is sent for as long as the loop runs.
func (l *Link) Stop() {}

// Neighbor is the link's state for a parent, child or router.
type Neighbor struct {
	// Owner is for the node above: its own record of this neighbour.
	Owner any
}

// AddNeighbor returns the neighbour with that address, which is new if there was none, or nil if there are
// too many. A new one is awake and has no short address, and its secured frames are refused until SetCounter.
func (l *Link) AddNeighbor(ext mac.ExtAddr) *Neighbor { return nil }

// Neighbor returns the neighbour with that short or extended address, or nil.
func (l *Link) Neighbor(addr mac.Addr) *Neighbor { return nil }

// Remove forgets the neighbour, and drops what waits for its poll. Its methods stay harmless.
func (n *Neighbor) Remove() {}

// Ext returns the extended address.
func (n *Neighbor) Ext() mac.ExtAddr { return mac.ExtAddr{} }

// Short returns the short address, or mac.NoShortAddr.
func (n *Neighbor) Short() mac.ShortAddr { return 0 }

// Addr returns the short address if there is one, or else the extended one.
func (n *Neighbor) Addr() mac.Addr { return mac.Addr{} }

// SetShort sets the short address. Another neighbour that had it loses it.
func (n *Neighbor) SetShort(short mac.ShortAddr) {}

// SetCounter accepts secured frames from this key sequence and frame counter on. Call it with the
// Link-layer Frame Counter TLV of a message that answers a challenge.
func (n *Neighbor) SetCounter(sequence, counter uint32) {}

// AdvanceSequence notes an authentic MLE message of a key sequence. If that is higher than the
// neighbour's, its frame counter begins anew.
func (n *Neighbor) AdvanceSequence(sequence uint32) {}

// Sequence returns the highest key sequence that the neighbour has used, in a frame or as told above.
func (n *Neighbor) Sequence() uint32 { return 0 }

// Heard notes an authentic MLE message that came in an unsecured frame, for LastHeard and the link margin.
// The link itself notes secured frames, polls and acknowledgements.
func (n *Neighbor) Heard(rssi int8) {}

// LastHeard returns the loop's time of the last authentic frame, poll or Heard. An acknowledgement counts
// only if it is that of a CSL child or answers a poll.
func (n *Neighbor) LastHeard() time.Duration { return 0 }

// RSSI returns the average signal strength in dBm.
func (n *Neighbor) RSSI() int8 { return 0 }

// Margin returns the average link margin in dB.
func (n *Neighbor) Margin() uint8 { return 0 }

// LinkQuality returns the incoming link quality, 0 to 3, with hysteresis.
func (n *Neighbor) LinkQuality() uint8 { return 0 }

// QualityOf returns the link quality for a link margin, without hysteresis.
func QualityOf(margin uint8) uint8 { return 0 }

// Failures returns how many frames in a row have run out of attempts.
func (n *Neighbor) Failures() int { return 0 }

// SetSleepy says whether the neighbour is a child whose receiver is off when idle. What waits for a child
// that wakes up is sent at once.
func (n *Neighbor) SetSleepy(sleepy bool) {}

// Sleepy returns what SetSleepy said.
func (n *Neighbor) Sleepy() bool { return false }

// SetSupervision makes a sleepy child get an empty frame when it has had none for so long; 0 turns that off.
func (n *Neighbor) SetSupervision(interval time.Duration) {}

// SetCSL sets the values of a child's CSL Channel and CSL Timeout TLVs. Channel 0 is the network's; a
// timeout of 0 turns CSL off. The link learns period and phase from the child's frames.
func (n *Neighbor) SetCSL(channel uint8, timeout time.Duration) {}

// NeighborStats is for display.
type NeighborStats struct {
	// Frames were acknowledged, and FailedFrames ran out of attempts.
	Frames, FailedFrames uint32
	// Queued packets wait for a sleepy child; Dropped ones were refused, grew too old or went unacknowledged.
	Queued  int
	Dropped uint32
	// CSLPeriod is 0 unless the child is synchronized.
	CSLPeriod time.Duration
}

// Stats returns the neighbour's counts.
func (n *Neighbor) Stats() NeighborStats { return NeighborStats{} }
