package peers

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/testbed"
)

// OpenThread is a Thread device with OpenThread's command line.
type OpenThread struct {
	*Radio
	*Process
	ask func(command string) (string, error)
}

var openThreadVerdict = regexp.MustCompile(`(?m)^(> )?(Done|Error \d+: .*)\n`)

// OpenThread adds a device with the firmware ot-cli-ftd or ot-cli-mtd, and its interface down.
func (s *Site) OpenThread(firmware string) *OpenThread {
	s.t.Helper()
	radio := s.simulationRadio()
	console := s.console(radio, s.simulationCommand(firmware, radio), openThreadVerdict)
	return &OpenThread{radio, console.Process, console.Ask}
}

// Ask runs a command, and returns its output without the echo and the verdict.
func (n *OpenThread) Ask(command string) (string, error) {
	text, err := n.ask(command)
	if _, after, echoed := strings.Cut(text, command+"\n"); echoed {
		text = after
	}
	output, done := strings.CutSuffix(text, "Done\n")
	if err == nil && !done {
		err = fmt.Errorf("OpenThread %d: %q gave %q", n.Number, command, text)
	}
	return strings.TrimSpace(strings.TrimSuffix(output, "> ")), err
}

// Do runs commands, up to the first that fails.
func (n *OpenThread) Do(commands ...string) error {
	for _, command := range commands {
		if _, err := n.Ask(command); err != nil {
			return err
		}
	}
	return nil
}

// Shows returns an error unless a command's output matches each regular expression. In those, ^ and $
// are the ends of a line.
func (n *OpenThread) Shows(command string, patterns ...string) error {
	output, err := n.Ask(command)
	for _, pattern := range patterns {
		if err == nil && !regexp.MustCompile("(?m)"+pattern).MatchString(output) {
			err = fmt.Errorf("OpenThread %d: %q does not show %q:\n%s", n.Number, command, pattern, output)
		}
	}
	return err
}

// Lacks returns an error if a command's output has a text.
func (n *OpenThread) Lacks(command, text string) error {
	output, err := n.Ask(command)
	if err == nil && strings.Contains(output, text) {
		err = fmt.Errorf("OpenThread %d: %q shows %q:\n%s", n.Number, command, text, output)
	}
	return err
}

// Ping sends one echo request with size bytes of data, and returns an error unless it is answered.
func (n *OpenThread) Ping(to netip.Addr, size int) error {
	return n.Shows(fmt.Sprint("ping ", to, " ", size), `\b1 packets received`)
}

// Address returns the newest address that the device has formed from a preferred on-mesh prefix.
func (n *OpenThread) Address(context.Context) (netip.Addr, error) {
	listing, err := n.Ask("ipaddr -v")
	for line := range strings.Lines(listing) {
		if strings.Contains(line, "origin:slaac") && strings.Contains(line, "preferred:1") {
			return netip.ParseAddr(strings.Fields(line)[0])
		}
	}
	return netip.Addr{}, errors.Join(err, fmt.Errorf("OpenThread %d has no routable address:\n%s", n.Number, listing))
}

// Daemon is OpenThread's own border router.
type Daemon struct {
	*OpenThread
	Dongle *Dongle
	Net    *netns.Namespace
}

// Daemon starts ot-daemon on a host on the LAN, with its interface down. It answers a moment later. A
// site has room for one, because the control socket has a fixed name.
func (s *Site) Daemon() *Daemon {
	s.t.Helper()
	program, control := s.Program("ot-daemon"), s.Program("ot-ctl")
	s.must(unix.Mount("run", "/run", "tmpfs", 0, "mode=755")) // the sandbox's alone
	host, err := netns.New()
	s.must(err)
	s.t.Cleanup(func() { _ = host.Close() })
	s.must(s.LAN.Plug(host, testbed.LANInterface))
	lan := "ipv6/conf/" + testbed.LANInterface
	s.must(errors.Join(host.Sysctl(lan+"/accept_ra", "2"), host.Sysctl(lan+"/accept_ra_rt_info_max_plen", "64"),
		host.Sysctl("ipv6/conf/all/forwarding", "1")))

	dongle := s.Dongle("ot-rcp")
	process := s.Start("ot-daemon", host, exec.Command(program, "-v", "--data-path", filepath.Join(s.dir, "ot-daemon"),
		"-I", testbed.MeshInterface, "-B", testbed.LANInterface, "spinel+hdlc+uart://"+dongle.Path))
	return &Daemon{Dongle: dongle, Net: host, OpenThread: &OpenThread{dongle.Radio, process, func(command string) (string, error) {
		output, err := host.Output(control, strings.Fields(command)...)
		return strings.ReplaceAll(output, "\r", ""), err
	}}}
}
