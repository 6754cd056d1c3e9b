package testbed

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv6"

	"github.com/brd-mesh/brd/internal/netns"
)

const (
	// FullPayload fills a packet of 1280 bytes, the most that a mesh carries.
	FullPayload = 1232

	reachTimeout = time.Second
	reachRetry   = 50 * time.Millisecond
)

// Ping sends one echo request with size random bytes, and waits until ctx ends for the same to come back.
func Ping(ctx context.Context, from *netns.Namespace, to netip.Addr, size int) (roundTrip time.Duration, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("ping of %d bytes to %s: %w", size, to, err)
		}
	}()
	var conn *net.IPConn
	if err := from.Do(func() (err error) {
		conn, err = net.ListenIP("ip6:ipv6-icmp", nil)
		return err
	}); err != nil {
		return 0, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	body := make([]byte, 4+size) // the identifier and the sequence number too
	_, _ = rand.Read(body)       // documented never to fail
	request, err := (&icmp.Message{Type: ipv6.ICMPTypeEchoRequest, Body: &icmp.RawBody{Data: body}}).Marshal(nil)
	if err != nil {
		return 0, err
	}
	sent := time.Now()
	if _, err := conn.WriteToIP(request, &net.IPAddr{IP: to.AsSlice()}); err != nil {
		return 0, err
	}
	reply := make([]byte, len(request)+1)
	for {
		n, _, err := conn.ReadFromIP(reply)
		switch {
		case ctx.Err() != nil:
			return 0, fmt.Errorf("no reply: %w", ctx.Err())
		case err != nil:
			return 0, err
		case n == len(request) && reply[0] == byte(ipv6.ICMPTypeEchoReply) && bytes.Equal(reply[4:n], body):
			return time.Since(sent), nil
		}
	}
}

// Reach waits until a host answers a ping from the LAN host, and returns the address at which it does.
// It gives up, with the latest obstacle, when ctx or the host's daemon ends.
func (b *Bed) Reach(ctx context.Context, h *Host) (netip.Addr, error) {
	var obstacle error
	for ; ctx.Err() == nil; time.Sleep(reachRetry) {
		if !h.Running() {
			return netip.Addr{}, fmt.Errorf("the daemon of %s is not running", h.Name)
		}
		address, err := h.Address(ctx)
		if err == nil {
			attempt, cancel := context.WithTimeout(ctx, reachTimeout)
			_, err = Ping(attempt, b.LANHost, address, 8)
			cancel()
		}
		if err == nil {
			return address, nil
		}
		if ctx.Err() == nil || obstacle == nil {
			obstacle = err
		}
	}
	return netip.Addr{}, fmt.Errorf("the LAN does not reach %s: %w", h.Name, cmp.Or(obstacle, ctx.Err()))
}
