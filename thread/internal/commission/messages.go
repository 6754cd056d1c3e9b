package commission

import (
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/keys"
	"github.com/brd-mesh/brd/thread/internal/mle"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

// maxRelayed is the longest datagram that fits in a packet together with a relay's headers.
const maxRelayed = 1152

var linkLocal = netip.MustParsePrefix("fe80::/64")

// Relay is a DTLS datagram on its way between a joiner's router and the commissioner.
type Relay struct {
	Joiner   netip.AddrPort
	Router   uint16
	Datagram []byte
	// KEK, from the commissioner, tells the router to hand over the credentials.
	KEK *mac.Key
}

// ParseRelay reads RLY_RX.ntf or RLY_TX.ntf.
func ParseRelay(l tlv.List) (r Relay, ok bool) {
	port, _ := l.U16(typeJoinerPort)
	iid, hasIID := l.Fixed(typeJoinerIID, 8)
	r.Router, ok = l.U16(typeRouterLocator)
	r.Datagram, _ = l.Find(typeDTLS)
	if !ok || !hasIID || port == 0 || len(r.Datagram) > maxRelayed || !l.Valid() {
		return Relay{}, false
	}
	r.Joiner = netip.AddrPortFrom(ip6.WithIID(linkLocal, [8]byte(iid)), port)
	if kek, found := l.Fixed(typeKEK, len(mac.Key{})); found {
		r.KEK = new(mac.Key(kek))
	}
	return r, true
}

// TLVs undoes ParseRelay.
func (r Relay) TLVs() tlv.List {
	l := tlv.List{}.AppendU16(typeJoinerPort, r.Joiner.Port()).Append(typeJoinerIID, r.Joiner.Addr().AsSlice()[8:]).
		AppendU16(typeRouterLocator, r.Router)
	if r.KEK != nil {
		l = l.Append(typeKEK, r.KEK[:])
	}
	return l.Append(typeDTLS, r.Datagram)
}

// Discovery is the one part of MLE without security. Its only TLV holds MeshCoP TLVs.
const (
	commandDiscoveryRequest  = 16
	commandDiscoveryResponse = 17
	typeDiscovery            = 26

	versionBits = mle.Version13 << 4
	joinerFlag  = 1 << 3
)

func discovery(command byte, inner tlv.List) []byte {
	return tlv.List{keys.SuiteNone, command}.Append(typeDiscovery, inner)
}

func openDiscovery(command byte, message []byte) (inner tlv.List, ok bool) {
	if len(message) < 2 || message[0] != keys.SuiteNone || message[1] != command {
		return nil, false
	}
	inner, ok = tlv.List(message[2:]).Find(typeDiscovery)
	return inner, ok && inner.Valid()
}

// DiscoveryRequest returns the message with which a joiner looks for routers.
func DiscoveryRequest() []byte {
	return discovery(commandDiscoveryRequest, tlv.List{}.Append(typeDiscoveryRequest, []byte{versionBits | joinerFlag, 0}))
}

func discoveryResponse(active dataset.Dataset, s Session) []byte {
	l := tlv.List{}.Append(typeDiscoveryResponse, []byte{versionBits, 0})
	l = append(l, active.Only(dataset.ExtPANID, dataset.NetworkName).Bytes()...)
	if steering := s.Steering(); steering != nil {
		l = l.Append(TypeSteering, steering).AppendU16(typeJoinerPort, s.joinerPort())
	}
	return discovery(commandDiscoveryResponse, l)
}

// Offer is what a Discovery Response tells a joiner.
type Offer struct {
	ExtPANID [8]byte
	Steering Steering
	Port     uint16
}

// ParseOffer reads a Discovery Response. It reports false too if the network lets nobody in.
func ParseOffer(message []byte) (o Offer, ok bool) {
	l, ok := openDiscovery(commandDiscoveryResponse, message)
	network, named := l.Fixed(uint8(dataset.ExtPANID), len(o.ExtPANID))
	steering, _ := l.Find(TypeSteering)
	copy(o.ExtPANID[:], network)
	o.Steering = slices.Clone(steering)
	o.Port, _ = l.U16(typeJoinerPort)
	return o, ok && named && o.Port != 0 && len(steering) > 0 && len(steering) <= steeringSize
}

// ChannelMask returns a list that has only a Channel Mask TLV.
func ChannelMask(mask uint32) tlv.List { return dataset.Dataset{}.WithChannelMask(mask).Bytes() }

// Channels lists those of a message's Channel Mask TLV, in ascending order.
func Channels(l tlv.List) (channels []uint8) {
	value, _ := l.Find(uint8(dataset.ChannelMask))
	d, err := dataset.Parse(tlv.List{}.Append(uint8(dataset.ChannelMask), value))
	for channel := uint8(dataset.FirstChannel); err == nil && channel <= dataset.LastChannel; channel++ {
		if d.ChannelMask()&(1<<channel) != 0 {
			channels = append(channels, channel)
		}
	}
	return channels
}
