package web

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/ip6"
)

const (
	maxPings = 4
	// pingPatience is long for the sake of sleepy nodes, and ends before the listener gives up on the request.
	pingPatience = 8 * time.Second
	maxPingBody  = 1 << 10
)

type pingRequest struct {
	Address netip.Addr `json:"address"`
}

type pingResult struct {
	Address               netip.Addr `json:"address"`
	Answered              bool       `json:"answered"`
	RoundTripMilliseconds float64    `json:"rtt_ms,omitempty"`
}

// pinger needs no token, as it changes nothing and reaches only listed nodes.
type pinger struct {
	daemon  Daemon
	running chan struct{}
	// echo returns ctx's error if no reply comes.
	echo func(ctx context.Context, device string, to netip.Addr) (time.Duration, error)
}

func newPinger(daemon Daemon) pinger {
	return pinger{daemon: daemon, running: make(chan struct{}, maxPings), echo: echo}
}

func (p pinger) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	networks, ok := pick(w, r, p.daemon)
	if !ok {
		return
	}
	var body pingRequest
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxPingBody))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&body) != nil || !body.Address.Is6() {
		api.Refuse(w, http.StatusBadRequest, `the body must be {"address": IPV6-ADDRESS}`)
		return
	}
	device, found := p.interfaceTo(body.Address, networks)
	if !found {
		api.Refuse(w, http.StatusNotFound, fmt.Sprintf("no node has the address %s", body.Address))
		return
	}
	select {
	case p.running <- struct{}{}:
		defer func() { <-p.running }()
	default:
		api.Refuse(w, http.StatusTooManyRequests, fmt.Sprintf("%d pings are under way; try again in a moment", maxPings))
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), pingPatience)
	defer cancel()
	roundTrip, err := p.echo(ctx, device, body.Address)
	if err != nil && !errors.Is(err, ctx.Err()) {
		api.Refuse(w, http.StatusConflict, fmt.Sprintf("cannot send a ping on %s: %v", device, err))
		return
	}
	api.Answer(w, pingResult{body.Address, err == nil, float64(roundTrip.Microseconds()) / 1000})
}

func (p pinger) interfaceTo(address netip.Addr, networks []string) (device string, found bool) {
	has := func(node api.Node) bool { return slices.Contains(node.Addresses, address) }
	for _, n := range p.daemon.Status().Networks {
		if slices.Contains(networks, n.Name) && slices.ContainsFunc(p.daemon.KnownNodes(n.Name), has) {
			return n.Interface, n.Interface != "" && !address.IsMulticast()
		}
	}
	return "", false
}

// echo is bound to the mesh's interface, since a node may claim any address.
func echo(ctx context.Context, device string, to netip.Addr) (time.Duration, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var bindErr error
		err := raw.Control(func(fd uintptr) { bindErr = unix.BindToDevice(int(fd), device) })
		return errors.Join(err, bindErr)
	}}
	conn, err := config.ListenPacket(ctx, "ip6:58", "::")
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	// The kernel fills in the checksum. The identifier, sequence number and data are random (RFC 4443, section 4.1).
	const header = 4
	request := make([]byte, header+12)
	request[0] = ip6.ICMPEchoRequest
	_, _ = rand.Read(request[header:]) // documented never to fail
	sent, reply := time.Now(), make([]byte, len(request))
	_, err = conn.WriteTo(request, &net.IPAddr{IP: to.AsSlice()})
	for err == nil {
		var n int
		n, _, err = conn.ReadFrom(reply)
		if n == len(request) && reply[0] == ip6.ICMPEchoReply && bytes.Equal(reply[header:], request[header:]) {
			return time.Since(sent), nil
		}
	}
	if ctx.Err() != nil {
		return 0, ctx.Err()
	}
	return 0, err
}
