package sixlowpan

import (
	"encoding/binary"
	"errors"

	"github.com/brd-mesh/brd/internal/ip6"
)

// Dispatch values and their masks (RFC 4944, section 5.1; RFC 6282, section 3.1).
const (
	dispatchIPv6      = 0x41
	dispatchBroadcast = 0x50

	dispatchIPHC     = 0x60
	dispatchIPHCMask = 0xe0

	dispatchMesh     = 0x80
	dispatchMeshMask = 0xc0

	dispatchFirstFragment = 0xc0
	dispatchLaterFragment = 0xe0
	dispatchFragmentMask  = 0xf8
)

// The first byte of an IPHC header (RFC 6282, section 3.1.1).
const (
	trafficMask     = 0x18
	trafficInline   = 0x00
	trafficNoDSCP   = 0x08
	trafficNoFlow   = 0x10
	trafficElided   = 0x18
	iphcNextElided  = 0x04
	iphcHopLimitSet = 0x03
)

// The second byte of an IPHC header holds this flag and the two address modes.
const iphcContextByte = 0x80

// hopLimits is indexed by the HLIM field, of which 0 means inline.
var hopLimits = [4]uint8{1: 1, 2: 64, 3: 255}

// Next header compression (RFC 6282, sections 4.2 and 4.3.3).
const (
	nhcExtension     = 0xe0
	nhcExtensionMask = 0xf0
	nhcNextElided    = 0x01
	nhcIPv6          = 0xee

	nhcUDP            = 0xf0
	nhcUDPMask        = 0xf8
	nhcChecksumElided = 0x04
	nhcShortSrcPort   = 0x02
	nhcShortDstPort   = 0x01
	nhcNibblePorts    = nhcShortSrcPort | nhcShortDstPort

	shortPortBase  = 0xf000
	nibblePortBase = 0xf0b0
)

// extensionProtocols is indexed by the EID field.
var extensionProtocols = [...]uint8{ip6.ProtoHopByHop, ip6.ProtoRouting, ip6.ProtoFragment, ip6.ProtoDestOpts, protoMobility}

const (
	protoMobility = 135

	optionPad1 = 0
	optionPadN = 1

	udpHeaderLen = 8

	// unit is what fragment offsets and the lengths of extension headers count in.
	unit = 8
	// maxDatagram is the most that a fragment header's 11 bits of size can say.
	maxDatagram = 2047
)

// The errors carry no detail, so that a flood of bad frames allocates nothing.
var (
	errDispatch       = errors.New("sixlowpan: unsupported dispatch")
	errNextHeader     = errors.New("sixlowpan: unsupported next header compression")
	errRoutingType    = errors.New("sixlowpan: UDP checksum elided behind an unknown routing header")
	errUnknownContext = errors.New("sixlowpan: unknown context")
	errReservedMode   = errors.New("sixlowpan: reserved address mode")
	errNoLinkAddress  = errors.New("sixlowpan: address derived from an absent link address")
	errExtension      = errors.New("sixlowpan: extension header of an impossible length")
	errFragment       = errors.New("sixlowpan: fragment does not fit its datagram")
	errNotIPv6        = errors.New("sixlowpan: wrong IP version or payload length")
	errTooBig         = errors.New("sixlowpan: packet is longer than 2047 bytes")
	errNoRoom         = errors.New("sixlowpan: frame has no room for the IPv6 header")
)

// isIPv6 reports whether b is exactly one IPv6 packet.
func isIPv6(b []byte) bool {
	return len(b) >= ip6.HeaderLen && b[0]>>4 == 6 && int(binary.BigEndian.Uint16(b[4:])) == len(b)-ip6.HeaderLen
}

func hasOptions(protocol uint8) bool {
	return protocol == ip6.ProtoHopByHop || protocol == ip6.ProtoDestOpts
}
