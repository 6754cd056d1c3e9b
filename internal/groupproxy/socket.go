package groupproxy

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/lansock"
	"github.com/brd-mesh/brd/internal/mesh"
)

const (
	// tapQueue is the receive buffer, in bytes, which holds a burst as large as a mesh admits.
	tapQueue = 128 << 10
	// maxPacket is more than a LAN without jumbo frames carries.
	maxPacket = 2048
)

// socketName is what errors call each socket.
const socketName = "a socket for multicast"

// openSender returns a socket that sends whole IPv6 packets, with any source.
func openSender(index int, loopBack bool) (*lansock.Socket, error) {
	loop := 0
	if loopBack {
		loop = 1
	}
	return lansock.Open(socketName, unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_RAW, func(fd int) error {
		return errors.Join(
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_IF, index),
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, loop))
	})
}

func sendWhole(s *lansock.Socket, p ip6.Packet) error {
	return s.Control(func(fd int) error { return unix.Sendto(fd, p, 0, &unix.SockaddrInet6{Addr: p.Dst().As16()}) })
}

// tap sees the packets that pass an interface in either direction, as far as its filter lets them by.
type tap struct {
	*lansock.Socket
	index int
	// joined holds the ends of the Ethernet addresses that the interface takes for this socket.
	joined map[uint32]bool
}

// openTap returns a tap that passes nothing yet.
func openTap(index, queue int) (*tap, error) {
	s, err := lansock.Open(socketName, unix.AF_PACKET, unix.SOCK_DGRAM, 0, func(fd int) error {
		everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		return errors.Join(
			attach(fd, filter{{Code: unix.BPF_RET, K: reject}}),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, queue),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
			unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: index}))
	})
	if err != nil {
		return nil, err
	}
	return &tap{Socket: s, index: index, joined: map[uint32]bool{}}, nil
}

func attach(fd int, f filter) error {
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(f)), Filter: &f[0]})
}

func (t *tap) setFilter(f filter) error {
	if err := t.Control(func(fd int) error { return attach(fd, f) }); err != nil {
		return fmt.Errorf("setting the filter for multicast: %w", err)
	}
	return nil
}

// setGroups opens the interface's own filter to the groups' Ethernet addresses (RFC 2464, section 7).
func (t *tap) setGroups(pairs []mesh.Pair) error {
	wanted := map[uint32]bool{}
	for _, pair := range pairs {
		wanted[lastWord(pair.Group)] = true
	}
	for end := range t.joined {
		if !wanted[end] {
			_ = t.changeMembership(unix.PACKET_DROP_MEMBERSHIP, end) // at worst, the socket's filter drops more
			delete(t.joined, end)
		}
	}
	for end := range wanted {
		if t.joined[end] {
			continue
		}
		// An interface without Ethernet addresses refuses one, and has no such filter.
		if err := t.changeMembership(unix.PACKET_ADD_MEMBERSHIP, end); err != nil && !errors.Is(err, unix.EINVAL) {
			return fmt.Errorf("joining a group on the LAN interface: %w", err)
		}
		t.joined[end] = true
	}
	return nil
}

func (t *tap) changeMembership(option int, end uint32) error {
	request := unix.PacketMreq{Ifindex: int32(t.index), Type: unix.PACKET_MR_MULTICAST, Alen: 6, Address: [8]byte{0x33, 0x33}}
	binary.BigEndian.PutUint32(request.Address[2:], end)
	return t.Control(func(fd int) error { return unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, option, &request) })
}

// takeStatistics returns how many packets have passed the filter since the last call, and how many of
// them found the queue full.
func (t *tap) takeStatistics() (matched, overflowed int) {
	_ = t.Control(func(fd int) error { // it fails only once the socket is closed
		counts, err := unix.GetsockoptTpacketStats(fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
		if err == nil {
			matched, overflowed = int(counts.Packets), int(counts.Drops)
		}
		return err
	})
	return matched, overflowed
}

// serve hands over each packet until the tap is closed. One from this host, or from a container on it,
// may lack the checksum that a network card would have added.
func (t *tap) serve(handle func(packet []byte, lacksChecksum bool)) {
	t.Serve(maxPacket, func(_ unix.Sockaddr, packet, control []byte) {
		if len(packet) >= ip6.HeaderLen { // a link may pad its frames
			packet = packet[:min(len(packet), ip6.HeaderLen+int(binary.BigEndian.Uint16(packet[4:])))]
		}
		status := unix.CmsgLen(0) // the first field of the only control message
		handle(packet, len(control) >= status+4 && binary.NativeEndian.Uint32(control[status:])&unix.TP_STATUS_CSUMNOTREADY != 0)
	})
}
