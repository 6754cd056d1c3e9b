package testbed

import (
	"context"
	"net"
	"net/netip"

	"github.com/brd-mesh/brd/internal/netns"
)

const maxDatagram = 1500

// ServeUDP answers each datagram for a port of this host, unless answer returns nil, until stop is called.
func (h *Host) ServeUDP(port int, answer func(request []byte) []byte) (stop func() error, err error) {
	var conn *net.UDPConn
	if err := h.Net.Do(func() (err error) {
		conn, err = net.ListenUDP("udp6", &net.UDPAddr{Port: port})
		return err
	}); err != nil {
		return nil, err
	}
	go func() {
		for buffer := make([]byte, maxDatagram); ; {
			size, from, err := conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			if reply := answer(buffer[:size]); reply != nil {
				// The zone's name would be looked up in another namespace. Without it the only route is the mesh's.
				_, _ = conn.WriteToUDPAddrPort(reply, netip.AddrPortFrom(from.Addr().WithZone(""), from.Port()))
			}
		}
	}()
	return conn.Close, nil
}

// AskUDP sends one datagram, and waits until ctx ends for the answer or an ICMPv6 error.
func AskUDP(ctx context.Context, from *netns.Namespace, to netip.AddrPort, request []byte) ([]byte, error) {
	var conn *net.UDPConn
	if err := from.Do(func() (err error) {
		conn, err = net.DialUDP("udp6", nil, net.UDPAddrFromAddrPort(to))
		return err
	}); err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if _, err := conn.Write(request); err != nil {
		return nil, err
	}
	answer := make([]byte, maxDatagram)
	size, err := conn.Read(answer)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return answer[:size], err
}
