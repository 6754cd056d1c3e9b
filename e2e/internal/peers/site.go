// Package peers runs brd among other projects' programs: OpenThread's simulation platform, and RIOT and
// Contiki-NG with ZEP radios. BRD_PEERS names the folder that holds them; e2e/README.md lists them.
//
// Every method is for the test's own goroutine, and ends the test on an error that it does not return.
package peers

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/internal/testbed/bedtest"
)

const (
	programsVariable = "BRD_PEERS"
	logsVariable     = "BRD_PEERS_LOGS"
	logTail          = 40 // lines
)

// Site is a LAN and a radio medium in a sandbox. Radios are numbered from 1 as they are added, and each
// is in range of none until Line says otherwise.
type Site struct {
	// LAN takes further hosts, and LANHost is one that has nothing set by hand.
	LAN     *netns.Switch
	LANHost *netns.Namespace
	// CapturePath names a pcap file that has every frame so far.
	CapturePath string

	t        *testing.T
	bed      *testbed.Bed
	home     *netns.Namespace // of the medium and the firmware
	medium   *medium
	dir      string
	programs string
}

// New skips the test without BRD_PEERS, in CI too. Like bedtest.New, it returns nil in the outer
// process, where the test must then return. tools are further programs that the test needs on the PATH.
func New(t *testing.T, tools ...string) *Site {
	t.Helper()
	if os.Getenv(programsVariable) == "" {
		t.Skip(programsVariable + " names no folder with other projects' programs")
	}
	bed := bedtest.New(t, air.Config{}, tools...)
	if bed == nil {
		return nil
	}
	s := &Site{LAN: bed.LAN, LANHost: bed.LANHost, t: t, bed: bed}
	var err error
	s.programs, err = filepath.Abs(os.Getenv(programsVariable))
	s.must(err)
	s.dir, err = os.MkdirTemp(netns.ScratchDir, "peers")
	s.must(err)
	s.home, err = netns.New()
	s.must(err)
	s.CapturePath = filepath.Join(s.dir, "air.pcap")
	s.medium, err = newMedium(s.CapturePath)
	s.must(err)
	t.Cleanup(s.close)
	return s
}

func (s *Site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// Program returns the path of one of the peers' programs. It skips the test if the folder lacks it.
func (s *Site) Program(name string) string {
	s.t.Helper()
	path := filepath.Join(s.programs, name)
	if _, err := os.Stat(path); err != nil {
		s.t.Skipf("%s: %v", programsVariable, err)
	}
	return path
}

// Line puts each station in range of the next. Any topology is a set of lines.
func (s *Site) Line(stations ...Station) {
	for i := 1; i < len(stations); i++ {
		s.medium.setRange(stations[i-1].station(), stations[i].station(), true)
	}
}

// Cut takes two stations out of each other's range.
func (s *Site) Cut(one, other Station) {
	s.medium.setRange(one.station(), other.station(), false)
}

// SetLoss makes each receiver miss that share of the frames, acknowledgements included.
func (s *Site) SetLoss(share float64) {
	s.medium.mutex.Lock()
	defer s.medium.mutex.Unlock()
	s.medium.loss = share
}

// Sent returns the frames that a station has sent so far, without the FCS.
func (s *Site) Sent(station Station) [][]byte {
	s.medium.mutex.Lock()
	defer s.medium.mutex.Unlock()
	return slices.Clone(station.station().sent)
}

// Linux is a host that runs brd on real co-processor firmware.
type Linux struct {
	*testbed.Host
	// The dongle in use. That of Host stays idle.
	*Dongle
}

// Kill ends the daemon as `kill -9` does. The dongle stays on.
func (l *Linux) Kill() { l.Host.Kill() }

// Router adds a border router on the LAN, not yet started.
func (s *Site) Router(settings testbed.Settings) *Linux {
	s.t.Helper()
	return s.RouterOn("ot-rcp", settings)
}

// RouterOn is Router with other firmware on the dongle.
func (s *Site) RouterOn(firmware string, settings testbed.Settings) *Linux {
	s.t.Helper()
	return s.linux(s.bed.AddRouter, firmware, settings)
}

// Node adds a host with `role: node`, not yet started.
func (s *Site) Node(settings testbed.Settings) *Linux {
	s.t.Helper()
	return s.linux(s.bed.AddNode, "ot-rcp", settings)
}

func (s *Site) linux(add func(string, testbed.Settings) (*testbed.Host, error), firmware string, settings testbed.Settings) *Linux {
	s.t.Helper()
	dongle := s.Dongle(firmware)
	own := testbed.Settings{"radio": dongle.Path}
	maps.Copy(own, settings)
	host, err := add(fmt.Sprint("brd", dongle.Number), own)
	s.must(err)
	return &Linux{Host: host, Dongle: dongle}
}

// close shows the end of each peer's log if the test has failed, and saves the logs and the capture
// where BRD_PEERS_LOGS says: the sandbox takes its files with it.
func (s *Site) close() {
	if err := s.medium.close(); err != nil {
		s.t.Error(err)
	}
	_ = s.home.Close()
	logs, _ := filepath.Glob(filepath.Join(s.dir, "*.log")) // the pattern is valid
	files := map[string]string{"air.pcap": s.CapturePath}
	for _, path := range logs {
		files[filepath.Base(path)] = path
		if text, err := os.ReadFile(path); err == nil && len(text) > 0 && s.t.Failed() {
			lines := strings.Split(string(text), "\n")
			s.t.Logf("the end of %s:\n%s", filepath.Base(path), strings.Join(lines[max(0, len(lines)-logTail):], "\n"))
		}
	}
	for _, host := range s.bed.Hosts() {
		files[host.Name+".log"] = host.LogPath
	}
	if folder := os.Getenv(logsVariable); folder != "" {
		s.must(copyFiles(filepath.Join(folder, s.t.Name()), files))
	}
}

func copyFiles(folder string, byName map[string]string) error {
	if err := os.MkdirAll(folder, 0o755); err != nil {
		return err
	}
	for name, path := range byName {
		content, _ := os.ReadFile(path) // a host that never started has no log
		if err := os.WriteFile(filepath.Join(folder, name), content, 0o644); err != nil {
			return err
		}
	}
	return nil
}
