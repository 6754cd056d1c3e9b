package tunif

import (
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/netns/nstest"
)

var (
	linkLocal = netip.MustParseAddr("fe80::1")
	own       = netip.MustParseAddr("fd00:1::1")
	node      = netip.MustParseAddr("fd00:1::2")
	prefix    = netip.MustParsePrefix("fd00:1::/64")
	rooted    = mesh.Addressing{Addresses: []netip.Addr{linkLocal, own}, Prefixes: []netip.Prefix{prefix}}
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T) *Interface {
	t.Helper()
	i, err := Open("wpan0")
	must(t, err)
	t.Cleanup(func() { _ = i.Close() })
	return i
}

func expectKernel(t *testing.T, i *Interface, want ...string) {
	t.Helper()
	addresses, err := netlink.AddrList(i.link, netlink.FAMILY_V6)
	must(t, err)
	routes, err := netlink.RouteList(i.link, netlink.FAMILY_V6)
	must(t, err)
	var got []string
	for _, a := range addresses {
		got = append(got, a.IP.String())
	}
	for _, r := range routes {
		got = append(got, r.Dst.String())
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("the kernel has %v, want %v", got, want)
	}
}

// nextDatagram skips the kernel's multicast listener reports.
func nextDatagram(t testing.TB, i *Interface, buffer []byte) []byte {
	for {
		n, err := i.Read(buffer)
		must(t, err)
		if buffer[6] == unix.IPPROTO_UDP {
			return buffer[:n]
		}
	}
}

// turnRound swaps addresses and ports, which keeps the checksum right.
func turnRound(datagram []byte) []byte {
	d := datagram
	return slices.Concat(d[:8], d[24:40], d[8:24], d[42:44], d[40:42], d[44:])
}

func TestApplyMakesTheKernelMatch(t *testing.T) {
	if nstest.Isolate(t) == nil {
		return
	}
	i := open(t)
	expectKernel(t, i)
	must(t, i.Apply(rooted))
	expectKernel(t, i, "fe80::1", "fe80::/64", "fd00:1::1", "fd00:1::/64")
	must(t, i.Apply(mesh.Addressing{Addresses: []netip.Addr{node}, DefaultRoute: true}))
	expectKernel(t, i, "fd00:1::2", "::/0")

	// A bad entry does not keep the others from taking effect.
	err := i.Apply(mesh.Addressing{Addresses: []netip.Addr{{}, own}, Prefixes: []netip.Prefix{{}}})
	if !errors.Is(err, errNotIPv6) {
		t.Errorf("error: %v", err)
	}
	expectKernel(t, i, "fd00:1::1")
}

func TestSameAddressingChangesNothing(t *testing.T) {
	if nstest.Isolate(t) == nil {
		return
	}
	i := open(t)
	must(t, i.Apply(rooted))
	updates := make(chan netlink.AddrUpdate, 16)
	must(t, netlink.AddrSubscribe(updates, t.Context().Done()))
	must(t, i.Apply(rooted))
	must(t, i.Apply(mesh.Addressing{Addresses: []netip.Addr{linkLocal, own, node}}))
	if first := <-updates; first.LinkAddress.IP.String() != node.String() {
		t.Errorf("the first change was %+v", first)
	}
}

func TestFullPacketsPassAtOnce(t *testing.T) {
	if nstest.Isolate(t) == nil {
		return
	}
	i := open(t)
	must(t, i.file.SetReadDeadline(time.Now().Add(time.Minute)))
	for address, round := node, 0; round < 50; round++ {
		address = address.Next()
		must(t, i.Apply(mesh.Addressing{Addresses: []netip.Addr{address}, Prefixes: rooted.Prefixes}))
		conn, err := net.DialUDP("udp6", nil, &net.UDPAddr{IP: node.AsSlice(), Port: 7})
		must(t, err)
		_, err = conn.Write(make([]byte, mesh.MTU-48))
		must(t, err)
		buffer := make([]byte, 2000)
		must(t, i.Write(turnRound(nextDatagram(t, i, buffer))))
		must(t, conn.SetReadDeadline(time.Now().Add(10*time.Second)))
		if n, err := conn.Read(buffer); n != mesh.MTU-48 {
			t.Fatalf("%v got %d bytes: %v", address, n, err)
		}
		must(t, conn.Close())
	}
}

func TestKernelSolicitsNoRouter(t *testing.T) {
	if nstest.Isolate(t) == nil {
		return
	}
	i := open(t)
	must(t, i.Apply(rooted))
	must(t, i.file.SetReadDeadline(time.Now().Add(500*time.Millisecond)))
	buffer := make([]byte, mesh.MTU)
	for {
		_, err := i.Read(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		must(t, err)
		if buffer[6] == unix.IPPROTO_ICMPV6 {
			t.Errorf("the kernel sent ICMPv6 type %d", buffer[40])
		}
	}
}

func TestWriteDoesNotAllocate(t *testing.T) {
	if nstest.Isolate(t) == nil {
		return
	}
	i := open(t)
	packet := append([]byte{0x60}, make([]byte, 39)...)
	if n := testing.AllocsPerRun(100, func() { must(t, i.Write(packet)) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestCloseEndsReadAndFreesTheName(t *testing.T) {
	if nstest.Isolate(t) == nil {
		return
	}
	i := open(t)
	if _, err := Open("wpan0"); err == nil || !strings.Contains(err.Error(), "the name is taken") {
		t.Errorf("opening it twice: %v", err)
	}
	ended := make(chan error)
	go func() {
		var err error
		for err == nil {
			_, err = i.Read(make([]byte, mesh.MTU))
		}
		ended <- err
	}()
	// As after a kill, the next owner asks before the last has let go.
	time.AfterFunc(20*time.Millisecond, func() { _ = i.Close() })
	open(t)
	if err := <-ended; !errors.Is(err, fs.ErrClosed) {
		t.Errorf("Read: %v", err)
	}
	if err := i.Apply(rooted); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("Apply: %v", err)
	}
}

func TestErrorsNameTheCure(t *testing.T) {
	if nstest.Isolate(t) == nil {
		return
	}
	expect := func(name, cure string) {
		t.Helper()
		if _, err := Open(name); err == nil || !strings.Contains(err.Error(), cure) {
			t.Errorf("Open(%q): %v; want %q", name, err, cure)
		}
	}
	expect("", "1 to 15 characters")
	expect("sixteen-letters-", "1 to 15 characters")
	expect("a/b", "slash")
	must(t, unix.Mount("empty", "/dev/net", "tmpfs", 0, ""))
	expect("wpan0", "modprobe tun")
}

// BenchmarkRoundTrip takes a datagram from a socket out of the TUN and back in.
func BenchmarkRoundTrip(b *testing.B) {
	var i *Interface
	var conn net.Conn
	must(b, nstest.New(b).Do(func() (err error) {
		if i, err = Open("wpan0"); err != nil {
			return err
		}
		if err = i.Apply(rooted); err != nil {
			return err
		}
		conn, err = net.Dial("udp6", "[fd00:1::2]:7")
		return err
	}))
	defer i.Close()
	defer conn.Close()
	payload, buffer := make([]byte, 56), make([]byte, mesh.MTU)
	var reply []byte
	b.ReportAllocs()
	for b.Loop() {
		_, err := conn.Write(payload)
		must(b, err)
		if request := nextDatagram(b, i, buffer); reply == nil {
			reply = turnRound(request)
		}
		must(b, i.Write(reply))
		_, err = conn.Read(buffer)
		must(b, err)
	}
}
