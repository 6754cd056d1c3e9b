package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/brd-mesh/brd/internal/netns/nstest"
)

// OpenThread made this dataset, and derived the PSKc from J01NME.
const (
	homeKey     = "3cd4f326116c15e0a0c3ef3869aae412"
	homePSKc    = "f1b726677c23ae625406231f8d9d354f"
	homeDataset = "0e080000000000010000000300000b4a0300001135060004001fffe00208fc755474a843b8630708fd6a9c9fcc8240680510" + homeKey +
		"030f4f70656e5468726561642d36366436010266d60410d8d7a73df479afaf953dd50d2a41cd820c0402a0f7f8"
)

type step struct{ line, input, output, failure string }

func (s step) run(ctx context.Context, configPath string) error {
	var out strings.Builder
	root := newRootCommand()
	root.SetArgs(append(strings.Fields(s.line), "--config", configPath))
	root.SetIn(strings.NewReader(s.input))
	root.SetOut(&out)
	err := root.ExecuteContext(ctx)
	all := fmt.Sprint(out.String(), err)
	if (err != nil) != (s.failure != "") || !strings.Contains(all, s.failure+s.output) ||
		strings.Contains(all, homeKey) && !strings.Contains(s.output, homeKey) {
		return fmt.Errorf("brd %s: %s", s.line, all)
	}
	return nil
}

func TestDatasetCommandsWithoutADaemon(t *testing.T) {
	path := writeConfig(t, "networks:\n- {name: old, protocol: rpl, radio: /dev/a}\n"+
		"- {name: home, protocol: thread, radio: /dev/b, thread: {dataset: "+homeDataset+"}}")
	for _, s := range []step{
		{line: "config check", output: `network name "OpenThread-66d6"`},
		{line: "dataset", output: "hidden; --secrets shows it"},
		{line: "dataset show --json", output: `"ext_pan_id": "fc755474a843b863"`},
		{line: "dataset show --secrets", output: homeKey},
		{line: "dataset export", output: homeDataset + "\n"},
		{line: "dataset export --pending", failure: "has no pending dataset"},
		{line: "dataset --network old", failure: "does not speak Thread"},
		{line: "dataset exprot", failure: "unknown command"},
		{line: "key --network home", output: homeKey + "\n"},
		{line: "dataset pskc J01NME", output: homePSKc + "\n"},
		{line: "dataset pskc", input: "J01NME\r\n", output: homePSKc + "\n"},
		{line: "dataset pskc short", failure: "passphrase: has 5 bytes"},
		{line: "dataset channel 27", failure: "from 11 to 26"},
		{line: "dataset channel 20", failure: "the daemon is not running"},
		{line: "dataset import " + homeDataset, failure: "--move  The whole network"},
		{line: "dataset import --join --delay 1m " + homeDataset, failure: "--delay goes with --move"},
		{line: "dataset import --join absent.txt", failure: "no such file"},
		{line: "dataset import --join " + homeDataset[:180] + "...", failure: "character 181"},
		{line: "dataset import --join", input: homeDataset[:len(homeDataset)-12], failure: "security policy: missing"},
	} {
		if err := s.run(t.Context(), path); err != nil {
			t.Error(err)
		}
	}
}

func TestDatasetCommandsChangeARunningNetwork(t *testing.T) {
	if nstest.Isolate(t) == nil {
		return
	}
	path := writeConfig(t, `networks: [{name: home, protocol: thread, radio: "zep://[::1]:17754", channel: 20, pan_id: 12e3}]`)
	pasted, notepad := filepath.Join(t.TempDir(), "pasted.txt"), []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(homeDataset + "\r\nDone\r\n")) {
		notepad = append(notepad, byte(unit), byte(unit>>8))
	}
	medium, err := net.ListenPacket("udp", "[::1]:17754")
	if err := errors.Join(err, os.WriteFile(pasted, notepad, 0o600)); err != nil {
		t.Fatal(err)
	}
	defer medium.Close()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	logged := make(chan string, 1)
	go func() {
		log, _ := execute(ctx, "run", "--config", path)
		logged <- log
	}()
	expect := func(steps ...step) {
		t.Helper()
		for _, s := range steps {
			if err := s.run(t.Context(), path); err != nil {
				t.Fatal(err)
			}
		}
	}
	awaitLeader := func() {
		nstest.Eventually(t, time.Minute, func() error { return step{line: "status", output: "home: leader"}.run(ctx, path) })
	}

	awaitLeader()
	expect(
		step{line: "status", output: "channel 20, PAN 0x12e3"},
		step{line: "dataset channel 20", failure: "has these settings already"},
		step{line: "dataset channel 25 --delay 1s", failure: "delay timer: must be from 30s"},
		step{line: "dataset channel 25", output: "new channel (25) in 5m0s"},
		step{line: "status", output: "new channel (25) in "},
		step{line: "dataset pskc --set J01NME", failure: "another change is pending"},
		step{line: "dataset import --join " + pasted, output: `joining "OpenThread-66d6" on channel 11`},
		step{line: "dataset export --pending", failure: "no pending dataset"},
	)
	awaitLeader()
	expect(step{line: "dataset pskc --set J01NME --delay 1h", output: "new PSKc in 1h"})
	stop()
	if log := <-logged; strings.Contains(log, homeKey[:8]) || strings.Contains(log, homePSKc[:8]) {
		t.Errorf("a key is in the log:\n%s", log)
	}
	expect(
		step{line: "dataset export", output: homeDataset},
		step{line: "dataset export --replaced", output: "010212e3"},
		step{line: "dataset --json", output: `"PSKc"`},
	)
}
