package lan

import (
	"cmp"
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/lansock"
)

// onLinkHopLimit proves that a message has passed no router (RFC 4861, section 3.1).
const onLinkHopLimit = 255

// maxMessage is the size of a jumbo frame.
const maxMessage = 9000

// socket carries Neighbor Discovery on one interface.
type socket struct {
	*lansock.Socket
	index uint32
}

func openSocket(index int, address netip.Addr) (s *socket, err error) {
	var blocked unix.ICMPv6Filter
	for kind := range 256 {
		if kind != typeRouterSolicitation && kind != typeRouterAdvertisement && kind != typeNeighborAdvertisement {
			blocked.Data[kind/32] |= 1 << (kind % 32)
		}
	}
	s = &socket{index: uint32(index)}
	s.Socket, err = lansock.Open("an ICMPv6 socket", unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_ICMPV6, func(fd int) error {
		return cmp.Or(
			unix.Bind(fd, s.address(address)),
			unix.SetsockoptICMPv6Filter(fd, unix.IPPROTO_ICMPV6, unix.ICMPV6_FILTER, &blocked),
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, onLinkHopLimit),
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, onLinkHopLimit),
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT, 1),
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVFRAGSIZE, 1),
			unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP,
				&unix.IPv6Mreq{Multiaddr: allRouters.As16(), Interface: s.index}))
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (s *socket) address(a netip.Addr) *unix.SockaddrInet6 {
	return &unix.SockaddrInet6{Addr: a.As16(), ZoneId: s.index}
}

func (s *socket) send(to netip.Addr, message []byte) error {
	// A router daemon on this host should hear solicitations. This host must not obey its own
	// advertisements, which would route the mesh's prefix to the LAN.
	loopBack := 0
	if to == allRouters {
		loopBack = 1
	}
	return s.Control(func(fd int) error {
		if err := unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, loopBack); err != nil {
			return err
		}
		return unix.Sendto(fd, message, 0, s.address(to))
	})
}

// serve hands over each message until the socket is closed. One that came from off the link, or in
// fragments (RFC 6980, section 5), is handed over empty, and so counts as malformed.
func (s *socket) serve(handle func(from netip.Addr, message []byte)) {
	s.Serve(maxMessage, func(from unix.Sockaddr, message, control []byte) {
		if sender, ok := from.(*unix.SockaddrInet6); ok {
			if !cameWholeFromLink(control) {
				message = message[:0]
			}
			handle(netip.AddrFrom16(sender.Addr), message)
		}
	})
}

func cameWholeFromLink(control []byte) bool {
	messages, err := unix.ParseSocketControlMessage(control)
	return err == nil && len(messages) == 1 && messages[0].Header.Type == unix.IPV6_HOPLIMIT &&
		binary.NativeEndian.Uint32(messages[0].Data) == onLinkHopLimit
}
