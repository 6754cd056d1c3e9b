package mdns

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/lansock"
)

const (
	hopLimit   = 255  // RFC 6762, section 11
	maxMessage = 9000 // RFC 6762, section 17
	// sendBuffer holds a burst for a slow interface, as sending never waits.
	sendBuffer = 1 << 20
)

// socket carries one family on one interface.
type socket struct {
	*lansock.Socket
	family family
	index  int
}

var domains = [families]int{unix.AF_INET6, unix.AF_INET}

func openSocket(f family, index int) (s *socket, err error) {
	// Linux gives a unicast to the socket that was bound last. So brd leaves those to a responder that
	// was there first by binding to the group alone, and one that comes later takes them by itself.
	local := groups[f]
	if portIsFree(f) {
		local = anyAddress(f)
	}
	s = &socket{family: f, index: index}
	s.Socket, err = openUDP(f, func(fd int) error {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, sendBuffer) // the default will do
		err := errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1), s.join(fd))
		if err == nil {
			err = unix.Bind(fd, s.sockaddr(local))
		}
		if errors.Is(err, unix.EADDRINUSE) {
			return errors.New("another program keeps UDP port 5353 to itself; if it is Avahi, set disallow-other-stacks=no")
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

func openUDP(f family, setUp func(fd int) error) (*lansock.Socket, error) {
	return lansock.Open("multicast DNS", domains[f], unix.SOCK_DGRAM, 0, func(fd int) error {
		if f == ipv6 {
			_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1) // cannot fail before binding
		}
		return setUp(fd)
	})
}

func anyAddress(f family) netip.AddrPort {
	if f == ipv4 {
		return netip.AddrPortFrom(netip.IPv4Unspecified(), port)
	}
	return netip.AddrPortFrom(netip.IPv6Unspecified(), port)
}

func portIsFree(f family) bool {
	probe, err := openUDP(f, func(fd int) error { return unix.Bind(fd, (&socket{}).sockaddr(anyAddress(f))) })
	if err == nil {
		probe.Close()
	}
	return err == nil
}

func (s *socket) join(fd int) error {
	group := groups[s.family].Addr()
	if s.family == ipv4 {
		return errors.Join(
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_PKTINFO, 1),
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TTL, hopLimit),
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, hopLimit),
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0),
			unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(s.index)}))
	}
	return errors.Join(
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, hopLimit),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, hopLimit),
		unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(s.index)}))
}

func (s *socket) sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port()), ZoneId: uint32(s.index)}
}

func (s *socket) send(to Peer, message []byte) error {
	var control []byte
	if s.family == ipv4 {
		info := unix.Inet4Pktinfo{Ifindex: int32(s.index)}
		copy(info.Spec_dst[:], to.Local.AsSlice())
		control = unix.PktInfo4(&info)
	} else {
		control = unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(s.index), Addr: to.Local.As16()})
	}
	return s.Control(func(fd int) error { return unix.Sendmsg(fd, message, control, s.sockaddr(to.Addr), 0) })
}

// serve hands over each message from the interface, until the socket is closed.
func (s *socket) serve(handle func(from Peer, message []byte)) {
	s.Serve(maxMessage, func(sender unix.Sockaddr, message, control []byte) {
		index, to := s.arrival(control)
		from := Peer{Addr: addrPortOf(sender)}
		if to != groups[s.family].Addr() {
			from.Local = to
		}
		if index == s.index && !from.Local.IsMulticast() {
			handle(from, message)
		}
	})
}

// arrival reads a struct in_pktinfo or in6_pktinfo.
func (s *socket) arrival(control []byte) (index int, to netip.Addr) {
	messages, err := unix.ParseSocketControlMessage(control)
	if err != nil || len(messages) == 0 {
		return 0, to
	}
	switch info := messages[0].Data; {
	case s.family == ipv4 && len(info) >= unix.SizeofInet4Pktinfo:
		return int(binary.NativeEndian.Uint32(info)), netip.AddrFrom4([4]byte(info[8:]))
	case len(info) >= unix.SizeofInet6Pktinfo:
		return int(binary.NativeEndian.Uint32(info[16:])), netip.AddrFrom16([16]byte(info))
	default:
		return 0, to
	}
}

func addrPortOf(a unix.Sockaddr) netip.AddrPort {
	switch a := a.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr), uint16(a.Port))
	default:
		return netip.AddrPort{}
	}
}
