// Package demo shows brd's main job without hardware: real daemons on virtual dongles, reached from a
// LAN host, all in a sandbox that leaves nothing behind.
package demo

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/testbed"
	"github.com/brd-mesh/brd/tunif"
)

// Exit codes, as shells use them.
const (
	exitCannotRun  = 126
	exitNotFound   = 127
	exitSignalBase = 128
)

const withSudo = "`sudo brd demo`, or in a checkout `go build ./cmd/brd && sudo ./brd demo`."

// protocol is what the demo needs to know of a mesh protocol.
type protocol struct {
	name, title string
	// router is what the border router has under the protocol's name, if anything.
	router    testbed.Settings
	messaging *messaging // nil where the nodes speak IP
	// oneByOne starts each host once the one before answers. Thread nodes that start together each
	// lead a partition, and take half a minute to merge.
	oneByOne bool
}

var protocols = map[string]protocol{
	"rpl":    {name: "rpl", title: "RPL"},
	"thread": {name: "thread", title: "Thread", oneByOne: true},
	"lwmesh": {name: "lwmesh", title: "Lightweight Mesh", messaging: &messaging{port: 1, udpPort: 61617, address: "0x%04x"}},
	"pikrit": {
		name: "pikrit", title: "Pikrit", router: testbed.Settings{"nodes": []string{"a1b20001", "a1b20002", "a1b20003"}},
		messaging: &messaging{port: 7000, udpPort: 7000, address: "a1b2%04x"},
	},
}

// settings are those of the router, whose number is 0, or of a node.
func (p protocol) settings(number int) testbed.Settings {
	s := testbed.Settings{"protocol": p.name}
	if number == 0 && p.router != nil {
		s[p.name] = p.router
	} else if number > 0 && p.messaging != nil {
		s[p.name] = testbed.Settings{"address": fmt.Sprintf(p.messaging.address, number)}
	}
	return s
}

// Protocols lists the names that Run takes.
func Protocols() []string {
	return slices.Sorted(maps.Keys(protocols))
}

// Run gives the tour, or runs the command on the LAN host if there is one, and returns the exit code.
// It starts this program again in a sandbox, with the same arguments, which must lead here again.
func Run(ctx context.Context, protocolName string, command []string) (exitCode int, err error) {
	chosen, known := protocols[strings.ToLower(protocolName)]
	if !known {
		return 1, fmt.Errorf("the demo has no protocol %q; it has %s", protocolName, strings.Join(Protocols(), ", "))
	}
	if netns.InSandbox() {
		exitCode, err = runInside(ctx, chosen, command)
	} else {
		exitCode, err = runOutside(len(command) > 0)
	}
	if errors.Is(err, netns.ErrNoSandbox) {
		cure := "This system does not give them to ordinary users, so use " + withSudo
		if !netns.InSandbox() && os.Geteuid() == 0 || inContainer() {
			cure = "In a container, the demo needs `--privileged`."
		}
		err = fmt.Errorf("%w\nThe demo builds its network in namespaces. %s", err, cure)
	}
	return exitCode, err
}

func inContainer() bool {
	return slices.ContainsFunc([]string{"/.dockerenv", "/run/.containerenv"}, func(marker string) bool {
		_, err := os.Stat(marker)
		return err == nil
	})
}

// runOutside starts the sandbox and waits for it.
func runOutside(hasCommand bool) (int, error) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	defer close(signals)
	defer signal.Stop(signals)

	inside := exec.Command("/proc/self/exe")
	inside.Args = os.Args
	inside.Stdin, inside.Stdout, inside.Stderr = os.Stdin, os.Stdout, os.Stderr
	if hasCommand {
		defer lendTerminal(inside)()
	}
	if err := netns.StartSandbox(inside); err != nil {
		return 1, err
	}
	go func() {
		for received := range signals {
			// Ctrl-C has reached the user's command too, and what it means is up to that.
			if received == syscall.SIGTERM || !hasCommand || !inForeground() {
				_ = inside.Process.Signal(syscall.SIGTERM) // it may have ended already
			}
		}
	}()
	return await(inside)
}

// await returns a command's exit code as a shell would.
func await(cmd *exec.Cmd) (int, error) {
	if err := cmd.Wait(); cmd.ProcessState == nil {
		return 1, err
	}
	if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		return exitSignalBase + int(status.Signal()), nil
	}
	return cmd.ProcessState.ExitCode(), nil
}

// runInside need not clean up: the kernel ends all that it made when it returns.
func runInside(ctx context.Context, chosen protocol, command []string) (int, error) {
	if _, err := netns.EnterSandbox(); err != nil {
		return 1, err
	}
	// A daemon would wait for a TUN device for ever.
	probe, err := tunif.Open(testbed.MeshInterface)
	if errors.Is(err, os.ErrPermission) {
		return 1, fmt.Errorf("%w\nFor the demo, use %s", err, withSudo)
	} else if err != nil {
		return 1, err
	}
	_ = probe.Close()

	w, err := newWorld(chosen)
	if err != nil {
		return 1, err
	}
	exitCode := 1
	if len(command) > 0 {
		exitCode, err = w.runCommand(ctx, command)
	} else if err = w.tour(ctx, os.Stdout); err == nil {
		exitCode = 0
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return exitSignalBase + int(syscall.SIGINT), errors.New("the demo was interrupted")
	case err != nil && exitCode == 1:
		return 1, fmt.Errorf("the demo failed: %w\n%s", err, w.lastWords())
	}
	return exitCode, err
}
