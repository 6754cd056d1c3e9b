package groupproxy

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/ipv6"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/stats"
)

const patience = time.Minute

var (
	group     = netip.MustParseAddr("ff05::1234")
	lanSource = netip.MustParseAddr("fd00:2::1")
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The Linux bridge stands for a managed switch: it asks who listens, and floods no group.
func TestSnoopingSwitchFollowsTheProxy(t *testing.T) {
	t.Parallel()
	for _, version := range []string{"1", "2"} {
		t.Run("MLDv"+version, func(t *testing.T) {
			t.Parallel()
			if home := nstest.Isolate(t, "ip", "bridge"); home != nil {
				checkWithSwitch(t, home, version)
			}
		})
	}
}

func checkWithSwitch(t *testing.T, home *netns.Namespace, version string) {
	lan := nstest.New(t)
	inLAN := func(command string) string {
		t.Helper()
		words := strings.Fields(command)
		output, err := lan.Output(words[0], words[1:]...)
		must(t, err)
		return output
	}
	must(t, netns.Connect(lan, "port", home, "eth0"))
	must(t, lan.Sysctl("ipv6/conf/default/accept_dad", "0"))
	inLAN("ip link add switch type bridge mcast_snooping 1 mcast_querier 1 mcast_query_interval 100 mcast_query_response_interval 50 " +
		"mcast_startup_query_interval 100 mcast_last_member_interval 20 mcast_mld_version " + version)
	inLAN("ip link set port master switch")
	inLAN("bridge link set dev port mcast_flood off")
	inLAN("ip link set switch up")
	inLAN("ip address add " + lanSource.String() + "/64 dev switch")
	awaitEntry := func(wanted bool) {
		t.Helper()
		nstest.Eventually(t, patience, func() error {
			if table := inLAN("bridge mdb show"); strings.Contains(table, "port port grp "+group.String()) != wanted {
				time.Sleep(100 * time.Millisecond)
				return fmt.Errorf("the switch has:\n%s", table)
			}
			return nil
		})
	}

	link, err := net.InterfaceByName("eth0")
	must(t, err)
	_, err = home.Output("ip", "address", "add", "fe80::b/64", "dev", "eth0", "nodad")
	must(t, err)
	proxy, arrived := New(new(stats.Set)), make(chan uint8, 1)
	port := proxy.NewPort(func(p ip6.Packet) {
		if p.Dst() == group && p.Src() == lanSource && p.ChecksumOK(p.Upper()) {
			select {
			case arrived <- p.HopLimit():
			default:
			}
		}
	})
	proxy.SetInterface(Interface{Index: link.Index, Address: netip.MustParseAddr("fe80::b")})
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	running.Go(func() {
		proxy.Run(ctx, func(err error) {
			if err != nil {
				t.Error(err)
			}
		})
	})

	port.SetGroups([]mesh.Pair{{Group: group}})
	awaitEntry(true)
	nstest.Eventually(t, patience, func() error {
		must(t, lan.Do(sendToGroup))
		select {
		case hopLimit := <-arrived:
			if hopLimit != 7 {
				t.Errorf("a hop limit of 8 has become %d", hopLimit)
			}
			return nil
		case <-time.After(100 * time.Millisecond):
			return errors.New("no datagram comes through the switch")
		}
	})
	// The unasked reports are two at most, so the last of these entries comes from a query.
	for range 3 {
		inLAN("bridge mdb del dev switch port port grp " + group.String())
		awaitEntry(true)
	}
	port.SetGroups(nil)
	awaitEntry(false) // left alone, it would last 260 s
}

func sendToGroup() error {
	link, err := net.InterfaceByName("switch")
	if err != nil {
		return err
	}
	conn, err := net.ListenUDP("udp6", nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	control := &ipv6.ControlMessage{HopLimit: 8, IfIndex: link.Index, Src: lanSource.AsSlice()}
	_, err = ipv6.NewPacketConn(conn).WriteTo([]byte("on"), control, &net.UDPAddr{IP: group.AsSlice(), Port: 5000})
	return err
}
