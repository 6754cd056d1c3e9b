package e2e_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/net/ipv6"

	"github.com/brd-mesh/brd/internal/netns"
)

const (
	groupPort = 5000
	// manyHops would let a packet that loops come round many times.
	manyHops = 64
)

// groupSocket is an ordinary UDP socket on one interface of a host.
type groupSocket struct {
	*ipv6.PacketConn
	link *net.Interface

	mu sync.Mutex
	// heard holds the hop limit of each copy, by the datagram's first word.
	heard map[string][]int
}

func openGroupSocket(t *testing.T, host *netns.Namespace, linkName string, local netip.AddrPort) *groupSocket {
	t.Helper()
	s := &groupSocket{heard: map[string][]int{}}
	must(t, host.Do(func() error {
		conn, err := net.ListenUDP("udp6", net.UDPAddrFromAddrPort(local))
		if err != nil {
			return err
		}
		s.PacketConn = ipv6.NewPacketConn(conn)
		s.link, err = net.InterfaceByName(linkName)
		return err
	}))
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// listenTo joins a group, for all sources unless one is given.
func listenTo(t *testing.T, host *netns.Namespace, linkName string, group netip.Addr, source ...netip.Addr) *groupSocket {
	t.Helper()
	s := openGroupSocket(t, host, linkName, netip.AddrPortFrom(netip.IPv6Unspecified(), portOf(group)))
	if len(source) == 0 {
		must(t, s.JoinGroup(s.link, udpTo(group)))
	} else {
		must(t, s.JoinSourceSpecificGroup(s.link, udpTo(group), udpTo(source[0])))
	}
	must(t, s.SetControlMessage(ipv6.FlagHopLimit, true))
	go func() {
		for buffer := make([]byte, 2048); ; {
			n, control, _, err := s.ReadFrom(buffer)
			if err != nil {
				return
			}
			word, _, _ := strings.Cut(string(buffer[:n]), " ")
			s.mu.Lock()
			s.heard[word] = append(s.heard[word], control.HopLimit)
			s.mu.Unlock()
		}
	}()
	return s
}

// portOf keeps the groups of one host apart.
func portOf(group netip.Addr) uint16 { return groupPort + uint16(group.As16()[15]) }

func udpTo(a netip.Addr) *net.UDPAddr {
	return net.UDPAddrFromAddrPort(netip.AddrPortFrom(a, portOf(a)))
}

func speakFrom(t *testing.T, host *netns.Namespace, linkName string, source netip.Addr) *groupSocket {
	t.Helper()
	s := openGroupSocket(t, host, linkName, netip.AddrPortFrom(source, 0))
	must(t, s.SetMulticastInterface(s.link))
	return s
}

func (s *groupSocket) say(t *testing.T, group netip.Addr, hopLimit int, text string) {
	t.Helper()
	_, err := s.WriteTo([]byte(text), &ipv6.ControlMessage{HopLimit: hopLimit}, udpTo(group))
	must(t, err)
}

func (s *groupSocket) copies(word string) []int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.heard[word]
}

// reachAll sends datagrams, each with a word of its own, until every listener has had one. It returns
// their hop limits on arrival.
func (s *groupSocket) reachAll(t *testing.T, group netip.Addr, size int, listeners ...*groupSocket) (hopLimits []int) {
	t.Helper()
	hopLimits = make([]int, len(listeners))
	var words []string
	eventually(t, func() (err error) {
		for i, listener := range listeners {
			for _, word := range words {
				if copies := listener.copies(word); len(copies) > 0 {
					hopLimits[i] = copies[0]
				}
			}
			if hopLimits[i] == 0 {
				err = fmt.Errorf("nothing for %s from %s has reached listener %d", group, s.LocalAddr(), i+1)
			}
		}
		if err != nil {
			words = append(words, fmt.Sprint("datagram", datagramsSent.Add(1)))
			s.say(t, group, manyHops, words[len(words)-1]+strings.Repeat(" ", size))
		}
		return err
	})
	return hopLimits
}

var datagramsSent atomic.Int64

func (s *groupSocket) checkNoneTwice(t *testing.T) {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	for word, copies := range s.heard {
		if len(copies) > 1 {
			t.Errorf("%s came to %s more than once, with the hop limits %v", word, s.link.Name, copies)
		}
	}
}
