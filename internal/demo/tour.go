package demo

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/brd-mesh/brd/internal/testbed"
)

const (
	smallPayload = 56
	// Radio frames do collide here, so a ping may be lost.
	pingTries   = 5
	pingTimeout = 5 * time.Second
)

// tour does what a user would do first, and tells of it.
func (w *world) tour(ctx context.Context, out io.Writer) error {
	began := time.Now()
	fmt.Fprintf(out, "An encrypted %s network behind a border router, in private network namespaces.\n", w.protocol.title)
	fmt.Fprintf(out, "The router and the nodes each run the real `brd run`; only the radios are simulated.\n\n%s", picture)

	type step struct {
		title string
		run   func(context.Context, io.Writer) error
	}
	last := step{"The LAN host logs in to the farthest node", w.showSSH}
	if w.protocol.messaging != nil {
		last = step{"The farthest node, which speaks no IP on the air, answers messages", w.showMessages}
	}
	for i, step := range []step{
		{"The mesh forms by itself", w.showStart},
		{"The LAN host, with nothing configured, has learned the way from the router", w.showLAN},
		{"The LAN host pings every node", w.showPings},
		last,
	} {
		fmt.Fprintf(out, "\n%d. %s\n", i+1, step.title)
		if err := step.run(ctx, out); err != nil {
			return err
		}
	}

	fmt.Fprintf(out, "\nIt all worked, in %.1f s and %d radio frames. Nothing is left on this machine.\n",
		time.Since(began).Seconds(), w.Totals().Frames)
	fmt.Fprintln(out, "To look around for yourself, add `-- bash` for a shell on the LAN host.")
	return nil
}

func (w *world) showStart(ctx context.Context, out io.Writer) error {
	began := time.Now()
	return w.start(ctx, func(n *node) {
		fmt.Fprintf(out, "   %s answers after %4.1f s at %s\n", n.Name, time.Since(began).Seconds(), n.address)
	})
}

func (w *world) showLAN(_ context.Context, out io.Writer) error {
	routes, err := w.LANHost.Netlink().RouteGet(w.nodes[0].address.AsSlice())
	if err != nil {
		return fmt.Errorf("the LAN host's route to the mesh: %w", err)
	}
	for _, route := range routes {
		fmt.Fprintf(out, "   its own address    %s\n   the mesh is via    %s\n", route.Src, route.Gw)
	}
	return nil
}

func (w *world) showPings(ctx context.Context, out io.Writer) error {
	sizes := []int{smallPayload, testbed.FullPayload}
	if w.protocol.messaging != nil {
		sizes = sizes[:1]
	}
	for _, n := range w.nodes {
		line := "   " + n.Name
		for _, size := range sizes {
			roundTrip, lost, err := w.ping(ctx, n, size)
			if err != nil {
				return err
			}
			line += fmt.Sprintf("   %d bytes in %3d ms", size, roundTrip.Milliseconds())
			if lost > 0 {
				line += fmt.Sprintf(" (after %d lost)", lost)
			}
		}
		fmt.Fprintln(out, line)
	}
	return nil
}

func (w *world) ping(ctx context.Context, n *node, size int) (roundTrip time.Duration, lost int, err error) {
	err = untilAnswered(ctx, func(ctx context.Context) (err error) {
		if roundTrip, err = testbed.Ping(ctx, w.LANHost, n.address, size); err != nil {
			lost++
		}
		return err
	})
	return roundTrip, lost, err
}

func untilAnswered(ctx context.Context, try func(context.Context) error) (err error) {
	for range pingTries {
		attempt, cancel := context.WithTimeout(ctx, pingTimeout)
		err = try(attempt)
		cancel()
		if err == nil {
			break
		}
	}
	return err
}

func (w *world) showSSH(ctx context.Context, out io.Writer) error {
	const command = "brd status"
	farthest := w.nodes[len(w.nodes)-1]
	fmt.Fprintf(out, "   $ ssh %s %s\n", farthest.address, command)
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	output, err := runOverSSH(ctx, w.LANHost, farthest.address, w.keys, command)
	if err != nil {
		return fmt.Errorf("ssh to %s: %w", farthest.Name, err)
	}
	fmt.Fprint(out, indent("   | ", output))
	return nil
}
