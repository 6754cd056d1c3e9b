package e2e_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/e2e/internal/peers"
	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
	"github.com/brd-mesh/brd/spinel"
)

// diagnose returns doctor's findings, each as a line "level check: text => cure".
func diagnose(t *testing.T, host *testbed.Host, args ...string) string {
	t.Helper()
	output, err := runOn(t, host, append([]string{"doctor", "--json"}, args...)...)
	var report struct {
		Faults   int
		Findings []struct{ Level, Check, Text, Cure string }
	}
	if json.NewDecoder(strings.NewReader(output)).Decode(&report) != nil || (err != nil) != (report.Faults > 0) {
		t.Fatalf("doctor ended with %v, and printed %s", err, output)
	}
	if key, _ := host.Command("key").Output(); len(key) > 32 && strings.Contains(output, string(key[:32])) {
		t.Errorf("doctor shows the key: %s", output)
	}
	var lines strings.Builder
	for _, f := range report.Findings {
		if (f.Cure == "") != (f.Level == "ok") {
			t.Errorf("only what is in order may lack a cure: %+v", f)
		}
		fmt.Fprintf(&lines, "%s %s: %s => %s\n", f.Level, f.Check, f.Text, f.Cure)
	}
	return lines.String()
}

// expectFindings wants a line for each pattern, and no fault but those.
func expectFindings(t *testing.T, findings string, patterns ...string) {
	t.Helper()
	rest := findings
	for _, pattern := range patterns {
		line := regexp.MustCompile("(?m)^" + pattern + ".*\n")
		if !line.MatchString(findings) {
			t.Fatalf("no finding is %q:\n%s", pattern, findings)
		}
		rest = line.ReplaceAllString(rest, "")
	}
	if regexp.MustCompile("(?m)^fault").MatchString(rest) {
		t.Fatalf("a fault too many:\n%s", findings)
	}
}

func newRouterBed(t *testing.T, tools ...string) (*testbed.Bed, *testbed.Host) {
	t.Helper()
	t.Parallel()
	bed := bedtest.New(t, air.Config{}, tools...)
	if bed == nil {
		return nil, nil
	}
	host, err := bed.AddRouter("router", nil)
	must(t, err)
	awaitLink(t, host)
	return bed, host
}

func awaitLink(t *testing.T, host *testbed.Host) {
	t.Helper()
	eventually(t, func() error {
		output, err := host.Net.Output("ip", "-6", "address", "show", testbed.LANInterface, "scope", "link", "-tentative")
		if err == nil && output == "" {
			err = fmt.Errorf("%s has no link-local address", host.Name)
		}
		return err
	})
}

func shellOn(t *testing.T, host *testbed.Host, script string) string {
	t.Helper()
	output, err := host.Net.Output("sh", "-ec", script)
	must(t, err)
	return output
}

func TestDoctorChangesNothingAndItsCureWorks(t *testing.T) {
	bed, host := newRouterBed(t, "ip", "nft")
	if bed == nil {
		return
	}
	shellOn(t, host, `nft 'add table inet guard; add chain inet guard through { type filter hook forward priority 0; policy drop; }'`)
	snapshot := "grep -r . /proc/sys/net/ipv6/conf/*/forwarding /proc/sys/net/ipv6/conf/*/accept_ra; ip -6 route; ip -br link; nft list ruleset; ls -A " +
		filepath.Dir(host.ConfigPath)
	before := shellOn(t, host, snapshot)
	findings := diagnose(t, host)
	expectFindings(t, findings, "ok configuration", "warning daemon: it is not running", "ok tun", "ok port", "ok serial: 460800 baud",
		"ok firmware: RCP firmware with API 11: BRD-VIRTUAL-RCP", "ok forwarding: .* is off", "ok routers: no other router",
		"fault firewall: .* from eth0 to wpan0 and from wpan0 to eth0 => ")
	if after := shellOn(t, host, snapshot); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}

	shellOn(t, host, regexp.MustCompile("`(nft .*)`").FindStringSubmatch(findings)[1])
	other, err := bed.AddRouter("other", testbed.Settings{"prefix": meshPrefix.String()})
	must(t, err)
	m := &mesh{Bed: bed}
	must(t, other.Start())
	m.reach(t, other)
	must(t, host.Start())
	m.reach(t, host)
	expectFindings(t, diagnose(t, host), "ok daemon", "ok firmware: BRD-VIRTUAL-RCP", "ok network: root", "ok forwarding: .* is on",
		"ok firewall", "ok routers: fe80.* offers fd.* routes to "+meshPrefix.String())
}

func TestDoctorNamesWhatIsMissing(t *testing.T) {
	bed, host := newRouterBed(t, "ip")
	if bed == nil {
		return
	}
	shellOn(t, host, "ip link set eth0 down")
	const lanDown = "fault lan: eth0 is down"
	startAndAwaitVerdict(t, host)
	expectFindings(t, diagnose(t, host, "--radio", host.Dongle.Path), lanDown, `fault port: .* is in use by .*"brd".* => stop that program`)
	host.Dongle.Unplug()
	(&mesh{router: host}).awaitNoRadio(t)
	expectFindings(t, diagnose(t, host), lanDown, "fault port: ")
	must(t, host.Stop())

	state := filepath.Join(host.StateDir, "network-mesh.json")
	must(t, os.WriteFile(state, []byte("{"), 0o600))
	shellOn(t, host, "ip tuntap add wpan0 mode tun")
	expectFindings(t, diagnose(t, host), lanDown, "fault port: .* is not there => plug the radio in",
		"fault state: .*"+state+" is damaged", "fault tun: an interface wpan0 exists")

	shellOn(t, host, "ip link del wpan0")
	must(t, os.RemoveAll(host.StateDir))
	host.Dongle.Firmware.Capabilities = []uint32{spinel.CapConfigRadio, spinel.CapMACRaw}
	must(t, host.Dongle.Plug())
	expectFindings(t, diagnose(t, host), lanDown, "fault firmware: .* older than RCP API 4 => flash")

	must(t, host.Configure(testbed.Settings{"channel": 27}))
	expectFindings(t, diagnose(t, host), `fault configuration: .*brd.yaml:\d+: .*11 to 26`, "fault lan: no default route")
}

// zigbeeDongle answers ASH's reset at 115200 baud, and returns its device.
func zigbeeDongle(t *testing.T) string {
	t.Helper()
	firmware, device, err := pty.Open()
	must(t, err)
	must(t, device.Close()) // brd leaves a port alone that another program has open
	go func() {
		for heard := make([]byte, 256); t.Context().Err() == nil; {
			n, err := firmware.Read(heard)
			if err != nil { // while nobody has the device open
				time.Sleep(10 * time.Millisecond)
			}
			line, err := unix.IoctlGetTermios(int(firmware.Fd()), unix.TCGETS2)
			if err == nil && line.Ospeed == 115200 && bytes.Contains(heard[:n], []byte("\xc0\x38\xbc\x7e")) {
				_, _ = firmware.Write([]byte("\x1a\xc1\x02\x0b\x0a\x52\x7e"))
			}
		}
	}()
	return device.Name()
}

func TestDoctorRecognisesZigbeeFirmware(t *testing.T) {
	bed, stopped := newRouterBed(t, "ip")
	if bed == nil {
		return
	}
	const finding = `fault firmware: .* runs Silicon Labs Zigbee \(EZSP\) firmware => flash OpenThread RCP`
	running, err := bed.AddNode("running", testbed.Settings{"radio": zigbeeDongle(t)})
	must(t, err)
	must(t, running.Start())
	must(t, stopped.Configure(testbed.Settings{"radio": zigbeeDongle(t)}))
	expectFindings(t, diagnose(t, stopped), finding)
	eventually(t, func() error {
		if log := running.Log(); !strings.Contains(log, "EZSP") {
			return fmt.Errorf("the daemon has logged %s", log)
		}
		return nil
	})
	expectFindings(t, diagnose(t, running), "ok daemon", finding)
}

// replaceDev gives the sandbox a /dev without serial ports, and returns a function that adds one on USB.
func replaceDev(t *testing.T) (plug func(device, node, name string) (byID string)) {
	t.Helper()
	dev, err := os.MkdirTemp(netns.ScratchDir, "dev") // it goes with the sandbox
	must(t, err)
	bind := func(from, to string) {
		must(t, os.MkdirAll(filepath.Dir(to), 0o755))
		must(t, os.WriteFile(to, nil, 0o600))
		must(t, unix.Mount(from, to, "", unix.MS_BIND, ""))
	}
	must(t, unix.Mount("tmpfs", dev, "tmpfs", 0, ""))
	for _, folder := range []string{"/pts", "/shm"} {
		must(t, os.Mkdir(dev+folder, 0o755))
		must(t, unix.Mount("/dev"+folder, dev+folder, "", unix.MS_BIND, ""))
	}
	bind("/dev/null", dev+"/null")
	bind("/dev/net/tun", dev+"/net/tun")
	must(t, unix.Mount(dev, "/dev", "", unix.MS_BIND|unix.MS_REC, ""))
	return func(device, node, name string) string {
		bind(device, node)
		must(t, os.MkdirAll("/dev/serial/by-id", 0o755))
		must(t, os.Symlink(node, "/dev/serial/by-id/"+name))
		return "/dev/serial/by-id/" + name
	}
}

func TestInitFindsTheDongleAndTheLAN(t *testing.T) {
	bed, host := newRouterBed(t, "ip")
	if bed == nil {
		return
	}
	bystander, device, err := pty.Open()
	must(t, err)
	plug := replaceDev(t)
	expect := func(succeeds bool, text string, args ...string) string {
		t.Helper()
		output, err := runOn(t, host, append([]string{"init"}, args...)...)
		if (err == nil) != succeeds || !regexp.MustCompile(text).MatchString(output) {
			t.Fatalf("init %v ended with %v, and printed:\n%s", args, err, output)
		}
		return output
	}
	original, err := os.ReadFile(host.ConfigPath)
	must(t, err)
	expect(false, "exists already")
	expect(false, "no serial port on USB", "--force")

	shellOn(t, host, "ip address add 192.0.2.2/24 dev eth0; ip route add default via 192.0.2.1")
	plug(device.Name(), "/dev/ttyACM0", "usb-Zooz_Z-Wave_Stick-if00")
	byID := plug(host.Dongle.Path, "/dev/ttyUSB0", "usb-Nabu_Casa_SkyConnect_v1.0_4e1f-if00-port0")
	expect(false, "name: must start with a letter", "--force", "--name", "#x")
	expect(true, `(?s)Radio +`+byID+`.*BRD-VIRTUAL-RCP, 460800 baud, RTS/CTS.*LAN +eth0`, "--force", "--protocol", "rpl")
	if kept, err := os.ReadFile(host.ConfigPath + ".old"); err != nil || !bytes.Equal(kept, original) {
		t.Errorf("the old configuration is now %q, %v", kept, err)
	}
	if waiting, err := unix.IoctlGetInt(int(bystander.Fd()), unix.TIOCINQ); err != nil || waiting > 0 {
		t.Errorf("another device was sent %d bytes: %v", waiting, err)
	}

	written, err := os.ReadFile(host.ConfigPath)
	must(t, err)
	t.Log("\n" + string(written))
	must(t, os.WriteFile(host.ConfigPath, fmt.Appendf(written, "state_dir: %s\ncontrol_socket: %s\n", host.StateDir, host.API.Socket), 0o600))
	must(t, host.Start())
	(&mesh{Bed: bed}).reach(t, host)
	must(t, host.Stop())

	must(t, host.Configure(testbed.Settings{"role": "node", "radio": "/dev/ttyUSB0?uart-baudrate=460800"}))
	expectFindings(t, diagnose(t, host), "warning port: .* => use "+byID, "warning serial: .*RTS/CTS.* => add `uart-flow-control`")
	plug(device.Name(), "/dev/ttyUSB1", "usb-ITEAD_SONOFF_Zigbee_3.0_USB_Dongle_Plus_V2_77-if00")
	expect(false, `(?s)several ports.*SkyConnect.*SONOFF`, "--print")
	expect(true, "radio: "+byID, "--print", "--radio", "/dev/ttyUSB0")
}

func TestPeersAreToldApartByDoctorAndInit(t *testing.T) {
	t.Parallel()
	site := peers.New(t, "ip")
	if site == nil {
		return
	}
	rcp, ncp := site.Router(nil), site.RouterOn("ot-ncp-ftd", nil)
	awaitLink(t, rcp.Host)
	awaitLink(t, ncp.Host)
	expectFindings(t, diagnose(t, rcp.Host), "ok firmware: RCP firmware with API \\d+: OPENTHREAD/")
	const wrongKind = "fault firmware: .*NCP firmware.* => .*flash"
	expectFindings(t, diagnose(t, ncp.Host), wrongKind)
	for _, host := range []*peers.Linux{rcp, ncp} {
		output, err := runOn(t, host.Host, "init", "--print", "--radio", host.Path)
		if t.Log("\n" + output); err != nil || !strings.Contains(output, "OPENTHREAD/") || strings.Contains(output, "ncp: true") != (host == ncp) {
			t.Errorf("init ended with %v", err)
		}
		startAndAwaitVerdict(t, host.Host)
	}
	output, err := runOn(t, rcp.Host, "doctor")
	t.Log("\n" + output)
	must(t, err)
	expectFindings(t, diagnose(t, ncp.Host), "ok daemon", wrongKind)

	for host, finding := range map[*peers.Linux]string{rcp: "fault firmware: .*RCP firmware.* => remove", ncp: "ok firmware: .*OPENTHREAD/"} {
		must(t, host.Stop())
		must(t, host.Configure(testbed.Settings{"radio": host.Path, "protocol": "thread", "ncp": true}))
		expectFindings(t, diagnose(t, host.Host), finding)
		startAndAwaitVerdict(t, host.Host)
		expectFindings(t, diagnose(t, host.Host), "ok daemon", finding)
	}
}

func startAndAwaitVerdict(t *testing.T, host *testbed.Host) {
	t.Helper()
	must(t, host.Start())
	eventually(t, func() error {
		status, err := host.Status(t.Context())
		if err == nil && !status.Radio.Ready && !strings.Contains(status.Radio.Fault, "firmware") {
			err = fmt.Errorf("the radio is %+v", status.Radio)
		}
		return err
	})
}

func TestDoctorWithoutRootSkipsWhatItCannotSee(t *testing.T) {
	bed, host := newRouterBed(t, "ip", "setpriv")
	if bed == nil {
		return
	}
	must(t, host.Configure(testbed.Settings{"key": nil}))
	for folder := filepath.Dir(host.ConfigPath); folder != netns.ScratchDir; folder = filepath.Dir(folder) {
		must(t, os.Chmod(folder, 0o755))
	}
	must(t, os.Chmod(host.ConfigPath, 0o644))
	output := shellOn(t, host, "setpriv --reuid 65534 --regid 65534 --clear-groups "+strings.Join(host.Command("doctor").Args, " ")+" 2>&1 || true")
	for _, line := range []string{`skipped +privileges`, `FAULT +mesh: port +no permission.*\n +Cure: .*dialout`, `skipped +firewall`, `skipped +routers`, `brd: faults found: 1`} {
		if !regexp.MustCompile("(?m)^" + line).MatchString(output) {
			t.Errorf("no line is %q:\n%s", line, output)
		}
	}
}
