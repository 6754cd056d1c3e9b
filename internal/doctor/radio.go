package doctor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/rcp"
	"github.com/brd-mesh/brd/spinel"
)

const (
	checkPort, checkLine, checkFirmware = "port", "serial", "firmware"

	// readyWait outlasts a search for the serial settings.
	readyWait = 8 * time.Second
	readyPoll = 20 * time.Millisecond
)

func listDongles(n *notes) {
	ports := spinel.USBPorts()
	if len(ports) == 0 {
		n.add(LevelWarning, checkPort, "there is no serial port on USB", "plug the dongle in; for another kind of radio, give --radio")
	}
	for _, port := range ports {
		n.add(LevelSkipped, checkPort, port.Path+" is there, and was left alone", "if it is the dongle, run `sudo brd doctor --radio "+port.Path+"`")
	}
}

var aboutFirmware = regexp.MustCompile(`firmware|bootloader|no answer`)

func radioFault(n *notes, fault string) {
	switch {
	case strings.HasPrefix(fault, "waiting for"), strings.HasPrefix(fault, "looking for"):
		n.add(LevelWarning, checkPort, "the daemon is still "+fault, "try again in 20 seconds")
	case aboutFirmware.MatchString(fault):
		n.relay(LevelFault, checkFirmware, fault, "flash a current OpenThread RCP firmware")
	default:
		n.relay(LevelFault, checkPort, fault, "replug the dongle, and check its cable and the radio's parameters")
	}
}

// checkRadioInUse takes the daemon's word, as only one program can have the port.
func checkRadioInUse(n *notes, status mesh.RadioStatus, settings *config.Network) {
	switch {
	case status.Ready:
		describe(n, spinel.Connection{Device: status.Device, Line: status.Line})
		if status.Firmware != "" {
			n.ok(checkFirmware, "%s", status.Firmware)
		}
	case status.Fault != "":
		radioFault(n, status.Fault)
	}
	if settings != nil && settings.Radio.Spinel != nil {
		advise(n, settings.Radio.Spinel.Device(), status.Line)
	}
}

func describe(n *notes, c spinel.Connection) {
	n.ok(checkPort, "%s answers", c.Device)
	if c.Line != "" {
		n.ok(checkLine, "%s", c.Line)
	}
}

// checkDongle examines a radio that no daemon has. settings is nil for one that no network names.
func checkDongle(ctx context.Context, n *notes, url spinel.URL, settings *config.Network) {
	firmware, err := spinel.Examine(ctx, url, true)
	defer func() { advise(n, url.Device(), firmware.Line) }()
	switch {
	case err != nil:
		radioFault(n, err.Error())
		return
	case firmware.Misconfigured:
		n.add(LevelFault, checkLine, "the dongle is silent with the URL's settings, and answers at "+firmware.Line,
			"set `radio: "+url.Device()+"`, with which brd finds the settings itself")
		return
	}
	describe(n, firmware.Connection)
	switch {
	case firmware.NCP && (settings == nil || settings.Thread.NCP):
		n.ok(checkFirmware, "NCP firmware, for Thread with `ncp: true`: %s", firmware.Version)
	case firmware.NCP:
		cure := "flash OpenThread RCP firmware"
		if settings.IsThread() {
			cure = "set `ncp: true`, or for all that brd can do, " + cure
		}
		n.add(LevelFault, checkFirmware, "the dongle runs NCP firmware, which keeps the radio to itself: "+firmware.Version, cure)
	case settings != nil && settings.Thread.NCP:
		n.add(LevelFault, checkFirmware, "the dongle runs RCP firmware, which has no Thread stack: "+firmware.Version, "remove `ncp: true`")
	default:
		if status, err := startRCP(ctx, url); err != nil {
			radioFault(n, err.Error())
		} else {
			n.ok(checkFirmware, "RCP firmware with API %d: %s", status.APIVersion, firmware.Version)
		}
	}
}

// startRCP has the driver judge the firmware as the daemon's would. The receiver stays off.
func startRCP(ctx context.Context, url spinel.URL) (status mesh.RadioStatus, err error) {
	l := loop.New()
	defer l.Do(l.Close)
	var radio *rcp.Radio
	l.Do(func() { radio = rcp.New(l, url, new(stats.Set), slog.New(slog.DiscardHandler)) })
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithTimeout(ctx, readyWait)
	defer cancel()
	running.Go(func() { radio.Run(ctx) })
	var fault string
	for ; ctx.Err() == nil; time.Sleep(readyPoll) {
		l.Do(func() { status = radio.Status() })
		switch {
		case status.Ready:
			return status, nil
		case ctx.Err() != nil:
		case strings.Contains(status.Fault, "flash"):
			return status, errors.New(status.Fault)
		default:
			fault = status.Fault
		}
	}
	return status, fmt.Errorf("the radio does not get ready: %s", fault)
}

// advise tells of what works now and fails later.
func advise(n *notes, device, line string) {
	node, err := filepath.EvalSymlinks(device)
	if device == "" || err != nil {
		return
	}
	for _, port := range spinel.USBPorts() {
		if port.Node == node {
			adviseOnUSB(n, port, device, line)
			if modemManagerMayProbe("/", node) {
				n.add(LevelWarning, checkPort, "ModemManager runs, and may write to "+node+" when it is plugged in",
					"run `sudo systemctl disable --now ModemManager`, or set ID_MM_DEVICE_IGNORE for the dongle in a udev rule")
			}
		}
	}
	checkServiceAccess(n, node)
}

func adviseOnUSB(n *notes, port spinel.USBPort, device, line string) {
	if device == port.Node && port.Path != port.Node {
		n.add(LevelWarning, checkPort, device+" may be another device after a reboot", "use "+port.Path+" in `radio`")
	}
	if port.FlowControl && strings.Contains(line, "no flow control") {
		n.add(LevelWarning, checkLine, "this dongle's firmware uses RTS/CTS, and may lose data without",
			"add `uart-flow-control` to the radio's URL, or set `radio: "+port.Path+"`")
	}
}

func modemManagerMayProbe(root, node string) bool {
	var stat unix.Stat_t
	if unix.Stat(node, &stat) != nil {
		return false
	}
	properties, _ := os.ReadFile(filepath.Join(root, fmt.Sprintf("run/udev/data/c%d:%d", unix.Major(stat.Rdev), unix.Minor(stat.Rdev))))
	if strings.Contains(string(properties), "E:ID_MM_DEVICE_IGNORE=1") || strings.Contains(string(properties), "E:ID_MM_PORT_IGNORE=1") {
		return false
	}
	names, _ := filepath.Glob(filepath.Join(root, "proc/[0-9]*/comm"))
	for _, path := range names {
		if name, _ := os.ReadFile(path); string(name) == "ModemManager\n" {
			return true
		}
	}
	return false
}
