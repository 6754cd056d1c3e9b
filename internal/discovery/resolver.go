package discovery

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
)

const (
	// Together these end before a Thread device asks again.
	resolverTries, resolverWait = 3, 2 * time.Second
	maxResolverAnswer           = 4096
)

// resolver asks the host's name servers. Its callers bound the queries under way.
type resolver struct {
	// path is read for each query, as DHCP clients rewrite it.
	path string
	port uint16

	ctx     context.Context
	cancel  func()
	running sync.WaitGroup
}

func newResolver(path string) *resolver {
	r := &resolver{path: path, port: 53}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	return r
}

func (r *resolver) close() {
	r.cancel()
	r.running.Wait()
}

// exchange calls done on another goroutine, with nil if no server has an answer.
func (r *resolver) exchange(query *dns.Msg, done func(*dns.Msg)) {
	r.running.Go(func() {
		servers := r.servers()
		for try := range resolverTries {
			answer := r.ask(servers[try%len(servers)], query)
			if answer != nil && (answer.Rcode == dns.RcodeSuccess || answer.Rcode == dns.RcodeNameError) {
				done(answer)
				return
			}
		}
		done(nil)
	})
}

// servers falls back to this host, as the C library does.
func (r *resolver) servers() (servers []netip.Addr) {
	if config, err := dns.ClientConfigFromFile(r.path); err == nil {
		for _, text := range config.Servers {
			if server, err := netip.ParseAddr(text); err == nil {
				servers = append(servers, server)
			}
		}
	}
	if servers == nil {
		return []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1})}
	}
	return servers
}

// ask uses a new socket, whose random port helps against forged answers (RFC 5452, section 9.2).
func (r *resolver) ask(server netip.Addr, query *dns.Msg) *dns.Msg {
	message, err := query.Pack()
	if err != nil || r.ctx.Err() != nil {
		return nil
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(server, r.port)))
	if err != nil {
		return nil
	}
	defer conn.Close()
	defer context.AfterFunc(r.ctx, func() { conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(resolverWait)) // if it is closed already, so fails the rest
	if _, err := conn.Write(message); err != nil {
		return nil
	}
	for buffer := make([]byte, maxResolverAnswer); ; {
		n, err := conn.Read(buffer)
		if err != nil {
			return nil
		}
		m, err := dnsmsg.Parse(buffer[:n])
		if err == nil && m.Response && m.Id == query.Id && len(m.Question) == 1 &&
			m.Question[0].Qtype == query.Question[0].Qtype && dnsmsg.Key(m.Question[0].Name) == dnsmsg.Key(query.Question[0].Name) {
			return &m.Msg
		}
	}
}
