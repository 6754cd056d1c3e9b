package demo

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/testbed"
)

const (
	// patience is for a slow or busy machine; each step takes seconds.
	patience = 2 * time.Minute
	logLines = 8
	// program leads to the sandbox's first process, so it holds even if the file is replaced or hidden.
	program = netns.ScratchDir + "/brd"
)

// picture shows what newWorld builds.
const picture = `  LAN host ===== router . . . node1 . . . node2 . . . node3
        Ethernet              IEEE 802.15.4 radio, 250 kb/s
`

// world is a border router with a line of nodes, so that the last is three hops out.
type world struct {
	*testbed.Bed
	protocol protocol
	router   *testbed.Host
	nodes    []*node // the nearest first
	keys     sshKeys
}

type node struct {
	*testbed.Host
	address netip.Addr // once it has answered
}

func newWorld(chosen protocol) (*world, error) {
	err := os.Symlink("/proc/1/exe", program)
	if err != nil {
		return nil, err
	}
	w := &world{protocol: chosen}
	if w.keys, err = newSSHKeys(); err != nil {
		return nil, err
	}
	if w.Bed, err = testbed.New(testbed.Config{Program: program, Dir: netns.ScratchDir}); err != nil {
		return nil, err
	}
	if w.router, err = w.AddRouter("router", chosen.settings(0)); err != nil {
		return nil, err
	}
	for i, name := range []string{"node1", "node2", "node3"} {
		host, err := w.AddNode(name, chosen.settings(i+1))
		if err != nil {
			return nil, err
		}
		if chosen.messaging != nil {
			err = chosen.messaging.serve(host)
		} else {
			err = serveSSH(host, w.keys)
		}
		if err != nil {
			return nil, err
		}
		w.nodes = append(w.nodes, &node{Host: host})
	}
	w.Line(w.Hosts()...)
	return w, nil
}

// start starts the daemons, and tells of each node as soon as it answers the LAN host.
func (w *world) start(ctx context.Context, reached func(*node)) error {
	first := w.Hosts()
	if w.protocol.oneByOne {
		first = first[:1]
	}
	for _, host := range first {
		if err := host.Start(); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if _, err := w.Reach(ctx, w.router); err != nil {
		return err
	}
	for _, n := range w.nodes {
		if w.protocol.oneByOne {
			if err := n.Start(); err != nil {
				return err
			}
		}
		var err error
		if n.address, err = w.Reach(ctx, n.Host); err != nil {
			return err
		}
		reached(n)
	}
	return nil
}

// lastWords returns the end of each daemon's log, which is about to vanish with the sandbox.
func (w *world) lastWords() string {
	var text strings.Builder
	for _, host := range w.Hosts() {
		lines := strings.Split(strings.TrimSpace(host.Log()), "\n")
		fmt.Fprintf(&text, "\nThe end of the log of %s:\n%s", host.Name, indent("  ", strings.Join(lines[max(0, len(lines)-logLines):], "\n")))
	}
	return strings.TrimRight(text.String(), "\n")
}

func indent(margin, text string) string {
	var indented strings.Builder
	for line := range strings.Lines(strings.TrimRight(text, "\n")) {
		indented.WriteString(strings.TrimRight(margin+line, " \n") + "\n")
	}
	return indented.String()
}
