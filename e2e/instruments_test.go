package e2e_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/e2e/internal/tshark"
	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

// runOn runs `brd ARGS` in a host's namespace, and returns all that it prints.
func runOn(t *testing.T, host *testbed.Host, args ...string) (string, error) {
	t.Helper()
	var output bytes.Buffer
	cmd := host.Command(args...)
	cmd.Stdout, cmd.Stderr = &output, &output
	must(t, host.Net.Start(cmd))
	err := cmd.Wait()
	return output.String(), err
}

// scanned spells out the JSON names, so that a change of one fails here.
type scanned struct {
	Channels []struct {
		Channel  uint8 `json:"channel"`
		Energy   *int  `json:"energy_dbm"`
		Networks []struct {
			Kind    string   `json:"kind"`
			PAN     string   `json:"pan_id"`
			ExtPAN  string   `json:"ext_pan_id"`
			Name    string   `json:"name"`
			Devices []string `json:"devices"`
		} `json:"networks"`
	} `json:"channels"`
}

// awaitScan repeats a scan of a network's channel and another until it shows just that network.
func awaitScan(t *testing.T, host *testbed.Host, active dataset.Dataset) {
	t.Helper()
	other := 11 + (active.Channel()-10)%16
	want := fmt.Sprintf("%d: thread 0x%04x %x %s, 1 device; ", active.Channel(), uint16(active.PANID()), active.ExtPANID(), active.NetworkName())
	eventually(t, func() error {
		output, err := runOn(t, host, "scan", "--json", "--channels", fmt.Sprintf("%d,%d", active.Channel(), other))
		var result scanned
		if err != nil || json.Unmarshal([]byte(output), &result) != nil || len(result.Channels) != 2 {
			return fmt.Errorf("scan printed %s", output)
		}
		got := ""
		for _, c := range result.Channels {
			if c.Energy == nil {
				t.Fatalf("channel %d is not measured", c.Channel)
			}
			for _, n := range c.Networks {
				got += fmt.Sprintf("%d: %s %s %s %s, %d device; ", c.Channel, n.Kind, n.PAN, n.ExtPAN, n.Name, len(n.Devices))
			}
		}
		if got != want {
			return fmt.Errorf("found %q, want %q", got, want)
		}
		return nil
	})
}

// startCapture returns the path of a capture that has begun, and a function that ends it as Ctrl-C does.
func startCapture(t *testing.T, host *testbed.Host) (path string, interrupt func()) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "mesh.pcapng")
	cmd := host.Command("capture", "--write", path)
	must(t, cmd.Start())
	eventually(t, func() error {
		_, err := os.Stat(path)
		return err
	})
	return path, func() {
		must(t, cmd.Process.Signal(syscall.SIGINT))
		must(t, cmd.Wait())
	}
}

func requireFrames(t *testing.T, capture tshark.Capture, filters ...string) {
	t.Helper()
	for _, filter := range filters {
		if frames, err := capture.Fields(filter, "frame.number"); len(frames) == 0 {
			t.Errorf("the capture has no frame with %s: %v", filter, err)
		}
	}
}

func TestScanAndCapture(t *testing.T) {
	t.Parallel()
	bed := bedtest.New(t, air.Config{}, "tshark")
	if bed == nil {
		return
	}
	leader, err := bed.AddRouter("leader", testbed.Settings{"protocol": "thread"})
	must(t, err)
	router, err := bed.AddRouter("router", nil)
	must(t, err)
	node, err := bed.AddNode("node", nil)
	must(t, err)
	bed.Line(leader, router, node)
	m := &mesh{Bed: bed, router: router, nodes: []*testbed.Host{node}}
	must(t, leader.Start())
	m.reach(t, leader)

	awaitScan(t, router, bed.Dataset)
	if output, err := runOn(t, router, "capture"); err == nil || !strings.Contains(output, "not running") {
		t.Errorf("a capture without a daemon: %s", output)
	}
	must(t, router.Start())
	must(t, node.Start())
	address := m.reach(t, node)

	path, interrupt := startCapture(t, router)
	awaitScan(t, router, bed.Dataset)
	interrupt()
	requireFrames(t, tshark.Capture{Path: path}, `wpan.cmd == 7 && !_ws.malformed`, `mle.cmd == 16 && udp.checksum.status == "Good"`)

	// A scan also hears the other network, for which tshark has no key.
	must(t, leader.Stop())
	path, interrupt = startCapture(t, router)
	m.reach(t, node)
	status, err := router.Status(t.Context())
	must(t, err)
	capture := tshark.Capture{Path: path, Key: bed.Key, Contexts: map[int]netip.Prefix{1: status.Prefix}}

	// Wireshark reads a pipe as tshark does, and leaves when its user has seen enough.
	brd := router.Command("capture")
	live := exec.Command("tshark", "-n", "-l", "-i", "-", "-c", "3", "-T", "fields", "-e", "wpan-tap.ch_num")
	live.Stdin, err = brd.StdoutPipe()
	must(t, err)
	must(t, brd.Start())
	shown := make(chan []byte, 1)
	go func() {
		output, _ := live.Output()
		shown <- output
	}()
	eventually(t, func() error {
		if m.reach(t, node); len(shown) == 0 {
			return errors.New("tshark has not seen three frames")
		}
		return nil
	})
	if output := string(<-shown); output != "26\n26\n26\n" {
		t.Errorf("tshark printed %q", output)
	}
	interrupt()
	must(t, capture.Check())
	requireFrames(t, capture, fmt.Sprintf(
		`icmpv6.type == 129 && ipv6.src == %s && frame.packet_flags_direction == 1 && wpan-tap.rss == -60`, address),
		`icmpv6.type == 128 && frame.packet_flags_direction == 2 && frame.interface_name == "mesh"`)

	must(t, router.Stop())
	if brd.Wait() == nil {
		t.Error("a capture that its daemon has left ends as if all were well")
	}
}

func TestPeersOfThreadAreScannedAndCaptured(t *testing.T) {
	t.Parallel()
	site := peers.New(t, "tshark")
	if site == nil {
		return
	}
	leader := site.OpenThread("ot-cli-ftd")
	must(t, leader.Do("dataset init new", "dataset commit active", "ifconfig up", "thread start"))
	eventually(t, func() error { return leader.Shows("state", "leader") })
	text, err := leader.Ask("dataset active -x")
	must(t, err)
	active, err := dataset.ParseHex(text)
	must(t, err)
	settings := testbed.Settings{"protocol": "thread", "thread": testbed.Settings{"dataset": active.Hex()}}
	brd := site.Router(settings)
	site.Line(leader, brd)

	awaitScan(t, brd.Host, active)
	output, err := runOn(t, brd.Host, "scan")
	t.Log("\n" + output)
	must(t, err)

	must(t, brd.Start())
	address := awaitAddress(t, leader)
	awaitEcho(t, site.LANHost, address, 56)
	path, interrupt := startCapture(t, brd.Host)
	awaitScan(t, brd.Host, active)
	output, err = runOn(t, brd.Host, "scan")
	t.Log("\n" + output)
	must(t, err)
	// Wireshark learns whose a short address is from MLE.
	eventually(t, func() error {
		awaitEcho(t, site.LANHost, address, 56)
		capture, err := tshark.Thread(path, active.Value(dataset.NetworkKey), active.MeshLocalPrefix())
		for _, filter := range []string{"icmpv6.type == 128", "icmpv6.type == 129"} {
			if frames, _ := capture.Fields(filter, "frame.number"); len(frames) == 0 {
				return errors.Join(err, fmt.Errorf("tshark decrypts no frame with %s", filter))
			}
		}
		return nil
	})
	interrupt()
	must(t, brd.Stop())

	ncp := site.RouterOn("ot-ncp-ftd", settings)
	site.Line(leader, ncp)
	awaitScan(t, ncp.Host, active)
}

// A child leaves a parent that misses a few polls in a row.
func TestPeersOfThreadStayAttachedThroughAScan(t *testing.T) {
	t.Parallel()
	site := peers.New(t)
	if site == nil {
		return
	}
	brd, child := site.Router(testbed.Settings{"protocol": "thread"}), site.OpenThread("ot-cli-mtd")
	site.Line(brd, child)
	must(t, brd.Start())
	awaitAddress(t, brd)
	tlvs, err := brd.Command("dataset", "export").Output()
	must(t, err)
	must(t, child.Do("dataset set active "+strings.TrimSpace(string(tlvs)), "mode -", "pollperiod 200", "ifconfig up", "thread start"))
	awaitEcho(t, site.LANHost, awaitAddress(t, child), 56)
	for _, period := range []string{"200", "550", "1100"} {
		must(t, child.Do("pollperiod "+period, "counters mle reset"))
		must(t, brd.Command("scan").Run())
		if err := child.Shows("counters mle", `Role Detached: 0\b`); err != nil {
			t.Errorf("polling every %s ms: %v", period, err)
		}
	}
}
