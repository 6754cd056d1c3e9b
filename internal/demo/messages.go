package demo

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"strings"

	"github.com/brd-mesh/brd/internal/testbed"
)

// messaging describes a mesh that does not speak IP. Its nodes answer messages, in place of SSH.
type messaging struct {
	// port is the endpoint or application domain at which they do, and udpPort its UDP port.
	port, udpPort uint16
	// address is a format for a node's address, by its number.
	address string
}

func (m *messaging) serve(host *testbed.Host) error {
	_, err := host.ServeUDP(int(m.udpPort), func(request []byte) []byte {
		return fmt.Appendf(nil, "%s got %.40s", host.Name, request)
	})
	return err
}

func (w *world) showMessages(ctx context.Context, out io.Writer) error {
	m, farthest := w.protocol.messaging, w.nodes[len(w.nodes)-1]
	to := netip.AddrPortFrom(farthest.address, m.udpPort)
	err := untilAnswered(ctx, func(ctx context.Context) error {
		answer, err := testbed.AskUDP(ctx, w.LANHost, to, []byte("hello"))
		if err == nil {
			fmt.Fprintf(out, "   the LAN host sends \"hello\" by UDP to %s\n   | %s\n", to, answer)
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("a datagram to %s: %w", farthest.Name, err)
	}
	args := []string{"send", fmt.Sprintf(m.address, len(w.nodes)), fmt.Sprint(m.port), "on", "--wait", "3s"}
	return untilAnswered(ctx, func(context.Context) error {
		output, err := w.router.Command(args...).CombinedOutput()
		if err != nil {
			return fmt.Errorf("brd send: %w: %s", err, output)
		}
		fmt.Fprintf(out, "   on the router: $ brd %s\n%s", strings.Join(args, " "), indent("   | ", string(output)))
		return nil
	})
}
