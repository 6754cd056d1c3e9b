package lancoap

import (
	"context"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// maxRequest is what RFC 7252, section 4.6, expects a message to stay within.
const maxRequest = 1152

// Serve runs a server on a UDP address until ctx ends. It calls listening once it has the port.
func Serve(ctx context.Context, address string, config Config, listening func()) error {
	socket, err := new(net.ListenConfig).ListenPacket(ctx, "udp", address)
	if err != nil {
		return err
	}
	conn := socket.(*net.UDPConn)
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	// A client takes an answer only from the address that it asked. This socket has both IP versions.
	if conn.LocalAddr().(*net.UDPAddr).IP.IsUnspecified() {
		if err := ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true); err != nil {
			return err
		}
	}
	listening()

	var server *Server
	config.Loop = config.Loop.Fork()
	config.Loop.Do(func() { server = New(config) })
	defer config.Loop.Do(config.Loop.Close)
	following, stop := context.WithCancel(ctx)
	defer stop()
	for _, r := range config.Resources {
		if r.Changed != nil {
			go server.follow(following, r)
		}
	}
	sendFailed := config.Stats.Counter("lan_coap_tx_failed")
	datagram, control := make([]byte, maxRequest), ipv6.NewControlMessage(ipv6.FlagDst)
	for {
		size, controlSize, _, from, err := conn.ReadMsgUDPAddrPort(datagram, control)
		if err != nil {
			return err
		}
		source := sourceControl(control[:controlSize])
		send := func(b []byte) {
			const stalled = 100 * time.Millisecond
			_ = conn.SetWriteDeadline(time.Now().Add(stalled)) // the write reports a closed socket
			if _, _, err := conn.WriteMsgUDPAddrPort(b, source, from); err != nil {
				sendFailed.Inc()
			}
		}
		client := Client{Address: netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), Send: send}
		config.Loop.Do(func() { server.Receive(client, datagram[:size]) })
	}
}

func (s *Server) follow(ctx context.Context, r Resource) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.Changed:
			s.config.Loop.Do(func() { s.changed(r.Path) })
		}
	}
}

// sourceControl turns a datagram's destination into the source of its answer.
func sourceControl(received []byte) []byte {
	var m ipv6.ControlMessage
	if m.Parse(received) != nil || m.Dst == nil || m.Dst.IsMulticast() {
		return nil
	}
	return unix.PktInfo6(&unix.Inet6Pktinfo{Addr: [16]byte(m.Dst.To16())})
}
