package peers

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os/exec"

	"github.com/brd-mesh/brd/mac"
)

const fcsSize = 2

// zepFraming is version 2 of the ZigBee Encapsulation Protocol.
type zepFraming struct{}

const (
	zepDataPreamble = "EX\x02\x01"
	// Offsets in the header.
	zepChannel, zepMode, zepLinkQuality, zepLength, zepFrame = 4, 7, 8, 31, 32

	zepModeFCS = 1
)

func (zepFraming) unwrap(datagram []byte) (transmission, bool) {
	if !bytes.HasPrefix(datagram, []byte(zepDataPreamble)) || len(datagram) <= zepFrame+fcsSize {
		return transmission{}, false
	}
	return transmission{datagram[zepChannel], datagram[zepFrame : len(datagram)-fcsSize]}, true
}

func (zepFraming) wrap(t transmission) []byte {
	header := [zepFrame]byte{zepChannel: t.channel, zepMode: zepModeFCS, zepLinkQuality: 255, zepLength: byte(len(t.frame) + fcsSize)}
	copy(header[:], zepDataPreamble)
	return t.appendWithFCS(header[:])
}

// zepRadio adds a radio for a program that sends to the port returned, on ::1.
func (s *Site) zepRadio() (radio *Radio, port int) {
	s.t.Helper()
	var socket *net.UDPConn
	s.must(s.home.Do(func() (err error) {
		socket, err = net.ListenUDP("udp6", &net.UDPAddr{IP: net.IPv6loopback})
		return err
	}))
	return s.medium.add(socket, zepFraming{}, netip.AddrPort{}), portOf(socket)
}

// zepLinkAddress is the link address of the ZEP node with this radio.
func zepLinkAddress(r *Radio) mac.ExtAddr { return mac.ExtAddr{0x02, 7: byte(r.Number)} }

// simulationFraming is that of OpenThread's simulation platform: the channel, and then the frame.
type simulationFraming struct{}

func (simulationFraming) unwrap(datagram []byte) (transmission, bool) {
	if len(datagram) <= 1+fcsSize {
		return transmission{}, false
	}
	return transmission{datagram[0], datagram[1 : len(datagram)-fcsSize]}, true
}

func (simulationFraming) wrap(t transmission) []byte { return t.appendWithFCS([]byte{t.channel}) }

// simulationGroup is where a simulation radio sends and listens. It sends from that port plus its number,
// so each gets a port far from the others, and hears only the medium.
func simulationGroup(number int) netip.AddrPort {
	const firstPort, spacing = 9000, 100
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{224, 0, 0, 116}), uint16(firstPort+spacing*number))
}

func (s *Site) simulationRadio() *Radio {
	s.t.Helper()
	group := simulationGroup(s.medium.nextNumber())
	var socket *net.UDPConn
	s.must(s.home.Do(func() error {
		loopback, err := net.InterfaceByName("lo")
		if err == nil {
			socket, err = net.ListenMulticastUDP("udp4", loopback, net.UDPAddrFromAddrPort(group))
		}
		return err
	}))
	return s.medium.add(socket, simulationFraming{}, group)
}

// simulationCommand runs a program of OpenThread's simulation platform on a radio.
func (s *Site) simulationCommand(firmware string, r *Radio) *exec.Cmd {
	s.t.Helper()
	cmd := exec.Command(s.Program(firmware), fmt.Sprint(r.Number))
	cmd.Env = append(cmd.Environ(), fmt.Sprint("PORT_BASE=", simulationGroup(r.Number).Port()))
	return cmd
}
