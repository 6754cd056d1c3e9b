package lan

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// onLinkHopLimit proves that a message has passed no router (RFC 4861, section 3.1).
const onLinkHopLimit = 255

// socket carries Neighbor Discovery on one interface. Unlike the standard library's sockets it can
// send without ever waiting, and it names the interface by index, which cannot go stale in a cache.
type socket struct {
	file  *os.File
	raw   syscall.RawConn
	index uint32
}

func openSocket(index int, address netip.Addr) (*socket, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_ICMPV6)
	if errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("opening an ICMPv6 socket: %w; run brd as root, or give it the capability CAP_NET_RAW", err)
	} else if err != nil {
		return nil, fmt.Errorf("opening an ICMPv6 socket: %w", err)
	}
	s := &socket{file: os.NewFile(uintptr(fd), "icmpv6"), index: uint32(index)}

	var blocked unix.ICMPv6Filter
	for kind := range 256 {
		if kind != typeRouterSolicitation && kind != typeRouterAdvertisement && kind != typeNeighborAdvertisement {
			blocked.Data[kind/32] |= 1 << (kind % 32)
		}
	}
	s.raw, err = s.file.SyscallConn()
	for _, step := range []error{
		err,
		unix.Bind(fd, s.address(address)),
		unix.SetsockoptICMPv6Filter(fd, unix.IPPROTO_ICMPV6, unix.ICMPV6_FILTER, &blocked),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, onLinkHopLimit),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, onLinkHopLimit),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT, 1),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVFRAGSIZE, 1),
		unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP,
			&unix.IPv6Mreq{Multiaddr: allRouters.As16(), Interface: s.index}),
	} {
		if step != nil {
			s.close()
			return nil, fmt.Errorf("setting up an ICMPv6 socket: %w", step)
		}
	}
	return s, nil
}

func (s *socket) address(a netip.Addr) *unix.SockaddrInet6 {
	return &unix.SockaddrInet6{Addr: a.As16(), ZoneId: s.index}
}

func (s *socket) close() {
	_ = s.file.Close()
}

func (s *socket) send(to netip.Addr, message []byte) error {
	// A router daemon on this host should hear solicitations. This host must not obey its own
	// advertisements, which would route the mesh's prefix to the LAN.
	loopBack := 0
	if to == allRouters {
		loopBack = 1
	}
	var sendErr error
	err := s.raw.Control(func(fd uintptr) {
		if sendErr = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, loopBack); sendErr == nil {
			sendErr = unix.Sendto(int(fd), message, 0, s.address(to))
		}
	})
	return errors.Join(err, sendErr)
}

// serve hands over each message until the socket is closed. One that came from off the link, or in
// fragments (RFC 6980, section 5), is handed over empty, and so counts as malformed.
func (s *socket) serve(handle func(from netip.Addr, message []byte)) {
	buffer, control := make([]byte, 9000), make([]byte, 64)
	for {
		var n, controlLen int
		var from unix.Sockaddr
		var readErr error
		if s.raw.Read(func(fd uintptr) bool {
			n, controlLen, _, from, readErr = unix.Recvmsg(int(fd), buffer, control, 0)
			return !errors.Is(readErr, unix.EAGAIN)
		}) != nil {
			return
		}
		if sender, ok := from.(*unix.SockaddrInet6); ok && readErr == nil {
			if !cameWholeFromLink(control[:controlLen]) {
				n = 0
			}
			handle(netip.AddrFrom16(sender.Addr), buffer[:n])
		}
	}
}

func cameWholeFromLink(control []byte) bool {
	messages, err := unix.ParseSocketControlMessage(control)
	return err == nil && len(messages) == 1 && messages[0].Header.Type == unix.IPV6_HOPLIMIT &&
		binary.NativeEndian.Uint32(messages[0].Data) == onLinkHopLimit
}
