package e2e_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/brd-mesh/brd/e2e/internal/tshark"
	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

// gatewayMesh is a line of two Lightweight Mesh or Pikrit nodes. The far one answers at a port.
type gatewayMesh struct {
	*mesh
	protocol, far string
	port          int
	udp           netip.AddrPort
}

func newGatewayMesh(t *testing.T, protocol string, router testbed.Settings, tools ...string) *gatewayMesh {
	t.Helper()
	t.Parallel()
	bed := bedtest.New(t, air.Config{}, tools...)
	if bed == nil {
		return nil
	}
	g := &gatewayMesh{mesh: &mesh{Bed: bed}, protocol: protocol, port: 1}
	format, udpPort := "0x%04x", 61617
	router["protocol"], router["prefix"] = protocol, meshPrefix.String()
	if protocol == "pikrit" {
		format, g.port, udpPort = "a1b2%04x", 7000, 7000
		router[protocol] = testbed.Settings{"nodes": []string{"a1b20001", "a1b20002"}}
	}
	var err error
	g.router, err = bed.AddRouter("router", router)
	must(t, err)
	for number := 1; number <= 2; number++ {
		g.far = fmt.Sprintf(format, number)
		node, err := bed.AddNode(fmt.Sprint("node", number), testbed.Settings{"protocol": protocol, protocol: testbed.Settings{"address": g.far}})
		must(t, err)
		g.nodes = append(g.nodes, node)
	}
	bed.Line(bed.Hosts()...)
	_, err = g.nodes[1].ServeUDP(udpPort, bytes.ToUpper)
	must(t, err)
	g.start(t)
	g.udp = netip.AddrPortFrom(g.addresses[1], uint16(udpPort))
	return g
}

// awaitPrint repeats `brd ARGS` on a host until it prints the text wanted, and succeeds or fails as wanted.
func awaitPrint(t *testing.T, host *testbed.Host, succeeds bool, wanted string, args ...string) {
	t.Helper()
	eventually(t, func() error {
		output, err := host.Command(args...).CombinedOutput()
		if (err == nil) != succeeds || !strings.Contains(string(output), wanted) {
			return fmt.Errorf("brd %s did not print %q: %s%v", args, wanted, output, err) //nolint:errorlint // it may be nil
		}
		return nil
	})
}

func (g *gatewayMesh) askUDP(t *testing.T, to netip.AddrPort, request string) (string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
	defer cancel()
	answer, err := testbed.AskUDP(ctx, g.LANHost, to, []byte(request))
	return string(answer), err
}

func (g *gatewayMesh) checkMessages(t *testing.T) {
	awaitEcho(t, g.LANHost, g.udp.Addr(), 56)
	eventually(t, func() error {
		if answer, err := g.askUDP(t, g.udp, "hello"); answer != "HELLO" {
			return errors.Join(err, fmt.Errorf("the answer is %q", answer))
		}
		return nil
	})
	port := fmt.Sprint(g.port)
	awaitPrint(t, g.router, true, `replies from port `+port+`: "ON\x1b"`, "send", g.far, port, "--hex", "6f6e1b", "--wait", "3s")
	awaitPrint(t, g.router, true, `"data":"4f4e"`, "send", g.far, port, "on", "--wait", "3s", "--json")
	awaitPrint(t, g.router, false, "too long: it has 200 bytes", "send", g.far, port, strings.Repeat("x", 200))
	awaitPrint(t, g.router, false, `"lamp" is not a`, "send", "lamp", port, "on")
	awaitPrint(t, g.router, true, g.udp.Addr().String(), "nodes")
	g.checkName(t)

	awaitPing(t, g.LANHost, g.udp.Addr(), "Packet too big", "-s", "200")
	awaitPing(t, g.LANHost, netip.MustParseAddr(meshPrefix.Addr().String()+"ff:fe00:99"), "Address unreachable")
}

// checkSwitchedOff shows that answers are the node's own.
func (g *gatewayMesh) checkSwitchedOff(t *testing.T) {
	g.nodes[1].Kill()
	g.nodes[1].Dongle.Unplug()
	awaitPing(t, g.LANHost, g.udp.Addr(), "Address unreachable")
	awaitPrint(t, g.router, false, "the node does not answer", "send", g.far, fmt.Sprint(g.port), "on")
}

func TestLightweightMesh(t *testing.T) {
	g := newGatewayMesh(t, "lwmesh", testbed.Settings{}, "ping", "tshark", "ip", "dig")
	if g == nil {
		return
	}
	g.checkMessages(t)
	awaitPrint(t, g.router, true, "0x0002 has acknowledged it", "send", g.far, "1", "a message of more than one block")
	awaitPrint(t, g.router, true, `0x0002 replies from port 1: "ALL"`, "send", "0xffff", "1", "all", "--wait", "1s")
	awaitPrint(t, g.router, false, "no bulk transfer", "send", g.far, "--file", os.DevNull)
	eventually(t, func() error {
		if _, err := g.askUDP(t, netip.AddrPortFrom(g.udp.Addr(), 9), "no endpoint"); !errors.Is(err, syscall.ECONNREFUSED) {
			return fmt.Errorf("a port that is no endpoint gives %w", err)
		}
		return nil
	})
	g.checkSwitchedOff(t)

	must(t, g.router.Stop())
	must(t, g.nodes[0].Stop())
	capture := tshark.LwMesh{Path: g.CapturePath, Key: g.Key}
	payloads, err := capture.Check()
	must(t, err)
	for _, text := range []string{"hello", "HELLO", "a message of more than one block", "all"} {
		if !payloads[text] {
			t.Errorf("tshark has not decrypted %q", text)
		}
	}
	capture.Key = strings.Repeat("5a", 16)
	if _, err := capture.Check(); err == nil {
		t.Error("the check passes with a wrong key")
	}
}

func TestPikrit(t *testing.T) {
	g := newGatewayMesh(t, "pikrit", testbed.Settings{}, "ping", "ip", "dig")
	if g == nil {
		return
	}
	g.checkMessages(t)

	data, path := make([]byte, 6000), filepath.Join(t.TempDir(), "file")
	_, _ = rand.Read(data)
	must(t, os.WriteFile(path, data, 0o600))
	received := func(by *testbed.Host) (contents [][]byte) {
		files, _ := filepath.Glob(filepath.Join(by.StateDir, "inbox-mesh", "*"))
		for _, file := range files {
			content, err := os.ReadFile(file)
			must(t, err)
			contents = append(contents, content)
		}
		return contents
	}
	for _, way := range []struct {
		from, to *testbed.Host
		address  string
	}{{g.router, g.nodes[1], g.far}, {g.nodes[1], g.router, "00000001"}} {
		awaitPrint(t, way.from, true, "100%  6000 of 6000 bytes\n"+way.address+" has all 6000 bytes", "send", way.address, "--file", path)
		if got := received(way.to); len(got) == 0 || !bytes.Equal(got[0], data) {
			t.Errorf("%s has not got the file", way.to.Name)
		}
	}
	// A file in the folder's place stands for a disk that fails.
	must(t, os.WriteFile(filepath.Join(g.nodes[0].StateDir, "inbox-mesh"), nil, 0o600))
	awaitPrint(t, g.router, false, "cannot store the data", "send", "a1b20001", "--file", path)

	g.checkSwitchedOff(t)
	must(t, checkFrameCounters(g.frames(t), len(g.Hosts())))
}
