package daemon

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/net/ipv6"

	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/thread"
)

const (
	// usualAgentPort is the one that commissioners try when they are given only an address.
	usualAgentPort = 49191
	agentQueueSize = 256
	// agentDatagramSize holds a proxied packet with its headers.
	agentDatagramSize = 2048
)

// agentSocket is the LAN end of a Thread network's border agent, for IPv6 and IPv4.
type agentSocket struct {
	network *network
	// lanName returns the LAN's interface, or "".
	lanName func() string
	fault   fault
	port    atomic.Uint32

	// lanIndex and loopbackIndex are as of lookedAt. Only the reader uses them.
	lanIndex, loopbackIndex int
	lookedAt                time.Time

	foreign, dropped *stats.Counter
}

type agentDatagram struct {
	to      netip.AddrPort
	control []byte
	payload []byte
}

// addBorderAgent gives a Thread border router its agent. It comes before the network runs.
func (n *network) addBorderAgent(lanName func() string) {
	if n.settings.IsThread() && n.settings.Thread.Agent {
		n.agent = &agentSocket{
			network: n, lanName: lanName, fault: fault{log: n.log, part: "the border agent"},
			foreign: n.counters.Counter("border_agent_rx_not_from_lan"), dropped: n.counters.Counter("border_agent_tx_dropped"),
		}
	}
}

// run may be called on nil.
func (s *agentSocket) run(ctx context.Context) {
	if s != nil {
		s.fault.keepRunning(ctx, s.serve)
	}
}

func (s *agentSocket) listen() (*net.UDPConn, error) {
	chosen := int(s.network.settings.Thread.AgentPort)
	conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: cmp.Or(chosen, usualAgentPort)})
	if chosen == 0 && errors.Is(err, syscall.EADDRINUSE) {
		conn, err = net.ListenUDP("udp", &net.UDPAddr{})
	}
	if err != nil {
		return nil, err
	}
	if err := ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

func (s *agentSocket) serve(ctx context.Context) error {
	conn, err := s.listen()
	if err != nil {
		return fmt.Errorf("the border agent has no port: %w", err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	s.fault.set(nil)
	s.port.Store(uint32(conn.LocalAddr().(*net.UDPAddr).Port))
	defer s.port.Store(0)
	queue := make(chan agentDatagram, agentQueueSize)
	defer inBackground(func(ctx context.Context) { s.write(ctx, conn, queue) })()

	buffer, controlBuffer := make([]byte, agentDatagramSize), ipv6.NewControlMessage(ipv6.FlagDst|ipv6.FlagInterface)
	for {
		size, controlSize, _, from, err := conn.ReadMsgUDPAddrPort(buffer, controlBuffer)
		if err != nil {
			return fmt.Errorf("the border agent's socket: %w", err)
		}
		// Sent back as it came, this makes an answer come from the address that was asked.
		control := bytes.Clone(controlBuffer[:controlSize])
		if !s.fromLAN(control) {
			s.foreign.Inc()
			continue
		}
		reply := func(payload []byte) {
			select {
			case queue <- agentDatagram{from, control, bytes.Clone(payload)}:
			default:
				s.dropped.Inc()
			}
		}
		_ = s.network.withThread(func(node *thread.Node) error { // a network that does not run shows its own fault
			node.ServeCommissioner(netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), buffer[:size], reply)
			return nil
		})
	}
}

func (s *agentSocket) write(ctx context.Context, conn *net.UDPConn, queue <-chan agentDatagram) {
	for {
		select {
		case <-ctx.Done():
			return
		case d := <-queue:
			if _, _, err := conn.WriteMsgUDPAddrPort(d.payload, d.control, d.to); err != nil {
				s.dropped.Inc()
			}
		}
	}
}

// fromLAN keeps the agent from a host's other interfaces, one of which may face the Internet.
func (s *agentSocket) fromLAN(control []byte) bool {
	if time.Since(s.lookedAt) > time.Second {
		s.lanIndex, s.loopbackIndex, s.lookedAt = interfaceIndex(s.lanName()), interfaceIndex("lo"), time.Now()
	}
	var arrival ipv6.ControlMessage
	return arrival.Parse(control) == nil && (arrival.IfIndex == s.lanIndex || arrival.IfIndex == s.loopbackIndex)
}

func interfaceIndex(name string) int {
	if found, err := net.InterfaceByName(name); err == nil {
		return found.Index
	}
	return -1
}

// status needs the loop's lock. It returns nil for a nil socket.
func (s *agentSocket) status(node *thread.Node) *joining.Agent {
	if s == nil {
		return nil
	}
	status := &joining.Agent{Port: uint16(s.port.Load()), State: joining.AgentStopped}
	if status.Port != 0 {
		status.State = node.BorderAgent()
	}
	return status
}

// cause may be called on nil.
func (s *agentSocket) cause() string {
	if s == nil {
		return ""
	}
	return s.fault.get()
}
