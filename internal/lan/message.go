package lan

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/wire"
)

// ICMPv6 types and options of Neighbor Discovery (RFC 4861, section 4; RFC 4191, section 2.3).
const (
	typeRouterSolicitation    = 133
	typeRouterAdvertisement   = 134
	typeNeighborSolicitation  = 135
	typeNeighborAdvertisement = 136

	optionSourceAddress = 1
	optionPrefix        = 3
	optionRoute         = 24

	flagsDHCP = 0xc0 // "managed" and "other configuration"
	flagStub  = 0x02 // the sender is a stub router (draft-ietf-6man-snac-router-ra-flag)

	prefixFlagsSLAAC = 0xc0 // "on-link" and "autonomous"

	routePreferenceMask = 0x18
	routePreferenceHigh = 0x08
)

var (
	allNodes   = netip.MustParseAddr("ff02::1")
	allRouters = netip.MustParseAddr("ff02::2")
)

// message is the part of a Neighbor Discovery message that brd acts on. The ndp package does not fit:
// it lacks the stub router flag, and refuses a whole advertisement for one odd DNS option, after which
// brd would offer a prefix to a LAN that has one.
type message struct {
	kind uint8
	// hardware is the sender's Ethernet address, if it gave one.
	hardware net.HardwareAddr
	// target belongs to neighbor messages, the rest to a router advertisement.
	target         netip.Addr
	flags          uint8
	routerLifetime time.Duration
	prefixes       []prefixOption
	routes         []routeOption
}

// prefixOption is an on-link /64 in which hosts may pick their own addresses.
type prefixOption struct {
	prefix           netip.Prefix
	valid, preferred time.Duration
}

type routeOption struct {
	prefix   netip.Prefix
	lifetime time.Duration
	// high is the route's preference, which is otherwise taken for medium.
	high bool
}

// marshal leaves the checksum to the kernel.
func (m message) marshal() []byte {
	b := []byte{m.kind, 0, 0, 0, 0, 0, 0, 0}
	switch m.kind {
	case typeRouterAdvertisement:
		// The hop limit and the two timers stay zero, so hosts keep what their real router told them.
		b[5] = m.flags
		binary.BigEndian.PutUint16(b[6:], uint16(m.routerLifetime/time.Second))
		b = append(b, make([]byte, 8)...)
	case typeNeighborSolicitation, typeNeighborAdvertisement:
		b = append(b, m.target.AsSlice()...)
	}
	if len(m.hardware) == 6 {
		b = append(append(b, optionSourceAddress, 1), m.hardware...)
	}
	for _, p := range m.prefixes {
		b = append(b, optionPrefix, 4, 64, prefixFlagsSLAAC)
		b = appendSeconds(appendSeconds(b, p.valid), p.preferred)
		b = append(append(b, 0, 0, 0, 0), p.prefix.Addr().AsSlice()...)
	}
	for _, r := range m.routes {
		words := (r.prefix.Bits() + 63) / 64
		var flags byte
		if r.high {
			flags = routePreferenceHigh
		}
		b = append(b, optionRoute, byte(1+words), byte(r.prefix.Bits()), flags)
		b = append(appendSeconds(b, r.lifetime), r.prefix.Addr().AsSlice()[:8*words]...)
	}
	return b
}

func appendSeconds(b []byte, d time.Duration) []byte {
	return binary.BigEndian.AppendUint32(b, uint32(d/time.Second))
}

// parseMessage checks a message as RFC 4861 asks in sections 6.1 and 7.1, and keeps none of its bytes.
func parseMessage(b []byte) (message, error) {
	r := wire.NewReader(b)
	m := message{kind: r.U8()}
	if code := r.U8(); code != 0 {
		return message{}, fmt.Errorf("ICMPv6 code %d", code)
	}
	r.Skip(2)
	switch m.kind {
	case typeRouterSolicitation:
		r.Skip(4)
	case typeRouterAdvertisement:
		r.Skip(1)
		m.flags, m.routerLifetime = r.U8(), time.Duration(r.U16())*time.Second
		r.Skip(8)
	case typeNeighborSolicitation, typeNeighborAdvertisement:
		r.Skip(4)
		m.target = r.Addr()
	default:
		return message{}, fmt.Errorf("ICMPv6 type %d", m.kind)
	}
	for r.Len() > 0 {
		kind, words := r.U8(), int(r.U8())
		if words == 0 {
			return message{}, errors.New("an option of length zero")
		}
		switch body := r.Bytes(8*words - 2); {
		case kind == optionSourceAddress && len(body) == 6:
			m.hardware = append(net.HardwareAddr(nil), body...)
		case kind == optionPrefix:
			if p, ok := parsePrefixOption(body); ok {
				m.prefixes = append(m.prefixes, p)
			}
		case kind == optionRoute:
			if route, ok := parseRouteOption(body); ok {
				m.routes = append(m.routes, route)
			}
		}
	}
	return m, r.Err()
}

func parseRouteOption(body []byte) (routeOption, bool) {
	r := wire.NewReader(body)
	bits, flags := int(r.U8()), r.U8()
	route := routeOption{lifetime: time.Duration(r.U32()) * time.Second, high: flags&routePreferenceMask == routePreferenceHigh}
	var addr [16]byte
	size := copy(addr[:], r.Rest())
	route.prefix = netip.PrefixFrom(netip.AddrFrom16(addr), bits).Masked()
	return route, r.Err() == nil && bits <= 8*size
}

// parsePrefixOption reports false for a prefix that gives hosts no address (RFC 4862, section 5.5.3),
// or none that they would reach directly.
func parsePrefixOption(body []byte) (prefixOption, bool) {
	r := wire.NewReader(body)
	bits, flags := r.U8(), r.U8()
	p := prefixOption{valid: time.Duration(r.U32()) * time.Second, preferred: time.Duration(r.U32()) * time.Second}
	r.Skip(4)
	p.prefix = netip.PrefixFrom(r.Addr(), 64).Masked()
	return p, r.Err() == nil && bits == 64 && flags&prefixFlagsSLAAC == prefixFlagsSLAAC &&
		p.preferred <= p.valid && p.prefix.Addr().IsGlobalUnicast()
}
