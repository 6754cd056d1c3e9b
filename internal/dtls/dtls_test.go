package dtls

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/loop"
)

const password = "J01NME"

// end records what happens to a connection.
type end struct {
	*Conn
	up       bool
	received []string
	cause    error
}

func (e *end) events(password string, send func([]byte)) Handler {
	return Handler{
		Password: []byte(password), Send: send,
		Established: func() { e.up = true },
		Received:    func(data []byte) { e.received = append(e.received, string(data)) },
		Closed:      func(cause error) { e.cause = cause },
	}
}

type world struct {
	Config
	listener *Listener
	servers  map[netip.AddrPort]*end
	// path turns a datagram into those that arrive, each within delay.
	path  func(datagram []byte) [][]byte
	delay time.Duration
}

func newWorld(seed uint64) *world {
	w := &world{
		Config:  Config{Loop: loop.NewVirtual(seed), Stats: new(stats.Set), Patience: time.Second},
		servers: map[netip.AddrPort]*end{}, path: func(d []byte) [][]byte { return [][]byte{d} },
	}
	w.listener = NewListener(w.Config)
	return w
}

func (w *world) carry(to func([]byte)) func([]byte) {
	return func(datagram []byte) {
		for _, d := range w.path(bytes.Clone(datagram)) {
			w.Loop.After(w.Loop.Between(time.Millisecond, w.delay), func() { to(d) })
		}
	}
}

func (w *world) toServer(from netip.AddrPort, datagram []byte, reply func([]byte)) {
	w.listener.Receive(Arrival{From: from, Datagram: datagram, Reply: reply, Accept: func(open func(Handler) (*Conn, error)) {
		s := &end{}
		s.Conn, w.servers[from] = must(open(s.events(password, reply))), s
	}})
}

func (w *world) dial(from netip.AddrPort, password string) *end {
	c := &end{}
	reply := w.carry(func(d []byte) { c.Receive(d) })
	c.Conn = must(Dial(w.Config, c.events(password, w.carry(func(d []byte) { w.toServer(from, d, reply) }))))
	return c
}

func address(host, port int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte{0xfe, 0x80, 14: byte(host >> 8), 15: byte(host)}), uint16(port))
}

var first = address(1, 1000)

func (w *world) connect(t testing.TB) (client, server *end) {
	client = w.dial(first, password)
	w.Loop.Advance(time.Second)
	if server = w.servers[first]; !client.up || !server.up {
		t.Fatalf("no connection: %v", client.cause)
	}
	return client, server
}

func TestDataFlowsBothWaysUntilClose(t *testing.T) {
	w := newWorld(1)
	c, s := w.connect(t)
	c.Write([]byte("up"))
	s.Write([]byte("down"))
	w.Loop.Advance(2 * HandshakeTime)
	c.Close()
	w.Loop.Advance(time.Second)
	if !slices.Equal(s.received, []string{"up"}) || !slices.Equal(c.received, []string{"down"}) || c.KEK() != s.KEK() {
		t.Errorf("received %q and %q, KEKs %x and %x", s.received, c.received, c.KEK(), s.KEK())
	}
	if !errors.Is(s.cause, ErrClosed) || len(w.listener.clients) > 0 || w.listener.count.retransmissions.Value() > 0 {
		t.Errorf("the server ended with %v; counters %v", s.cause, w.Stats.Values())
	}
}

func TestWrongPassword(t *testing.T) {
	w := newWorld(1)
	c := w.dial(first, "WR0NGC0DE")
	w.Loop.Advance(time.Second)
	if s := w.servers[first]; c.up || s.up || !errors.Is(c.cause, ErrWrongPassword) || !errors.Is(s.cause, ErrWrongPassword) {
		t.Errorf("client: %v; server: %v", c.cause, s.cause)
	}
}

// shred gives each record a datagram, and cuts plain handshake messages into overlapping fragments.
func shred(datagram []byte, size int) (pieces [][]byte) {
	for len(datagram) > 0 {
		var r record
		r, datagram, _ = cutRecord(datagram)
		in := wire.NewReader(r.payload)
		m, _ := readFragment(&in)
		if r.kind != contentHandshake || r.epoch == 1 || m.size == 0 {
			pieces = append(pieces, r.append(nil))
			continue
		}
		for f := m; f.offset < m.size; f.offset += size - 5 {
			f.body = m.body[f.offset:min(f.offset+size, m.size)]
			r.payload = f.append(nil)
			pieces = append(pieces, r.append(nil))
		}
	}
	return pieces
}

func TestHandshakeSurvivesFragmentsDisorderDuplicatesAndLoss(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(rapid.Uint64().Draw(t, "seed"))
		size, losses := rapid.IntRange(60, 500).Draw(t, "size"), rapid.IntRange(0, 4).Draw(t, "losses")
		w.delay = 300 * time.Millisecond
		w.path = func(datagram []byte) (arriving [][]byte) {
			for _, piece := range shred(datagram, size) {
				switch luck := w.Loop.Rand().IntN(5); {
				case luck == 0 && losses > 0:
					losses--
				case luck == 1:
					arriving = append(arriving, piece, piece)
				default:
					arriving = append(arriving, piece)
				}
			}
			return arriving
		}
		c := w.dial(first, password)
		w.Loop.Advance(HandshakeTime)
		if s := w.servers[first]; !c.up || !s.up || c.KEK() != s.KEK() {
			t.Fatalf("no connection: %v, %v", c.cause, w.Stats.Values())
		}
	})
}

func TestEachLostFlightIsSentAgain(t *testing.T) {
	for lost := range 6 {
		w, n := newWorld(1), 0
		w.path = func(d []byte) [][]byte {
			if n++; n == lost+1 {
				return nil
			}
			return [][]byte{d}
		}
		c := w.dial(first, password)
		if w.Loop.Advance(2 * time.Second); !c.up || w.listener.count.retransmissions.Value() == 0 {
			t.Errorf("flight %d: connected %v, %v", lost+1, c.up, w.Stats.Values())
		}
	}
}

func TestChangedHelloIsNoticed(t *testing.T) {
	w := newWorld(1)
	w.path = func(d []byte) [][]byte { // nothing but the transcript covers the list of groups
		return [][]byte{bytes.Replace(d, []byte{0, 10, 0, 4, 0, 2, 0, 23}, []byte{0, 10, 0, 4, 0, 2, 0, 24}, 1)}
	}
	c := w.dial(first, password)
	if w.Loop.Advance(time.Second); c.up || w.servers[first].up || c.cause == nil {
		t.Errorf("connected %v, cause %v", c.up, c.cause)
	}
}

func TestEstablishedConnectionIgnoresForgeriesAndReplays(t *testing.T) {
	w := newWorld(1)
	c, s := w.connect(t)
	good := c.appendRecord(nil, contentData, 1, []byte("once"))
	for i := range good {
		bad := bytes.Clone(good)
		bad[i] ^= 2
		s.Receive(bad)
	}
	s.Receive(c.appendRecord(nil, contentData, 0, []byte("plain")))
	s.Receive(c.appendRecord(nil, contentAlert, 0, []byte{levelFatal, alertHandshakeFailure}))
	s.Receive(good)
	s.Receive(good)
	if !slices.Equal(s.received, []string{"once"}) || s.closed {
		t.Errorf("received %q; closed: %v", s.received, s.cause)
	}
}

func TestReplayWindow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var w window
		var latest uint64
		had := map[uint64]bool{}
		for _, n := range rapid.SliceOf(rapid.Uint64Max(200)).Draw(t, "records") {
			if want := had[n] || n+64 <= latest; w.seen(n) != want {
				t.Fatalf("record %d: seen is %v", n, !want)
			} else if !want {
				w.add(n)
				had[n], latest = true, max(latest, n)
			}
		}
	})
}

// abandon takes a handshake as far as the server's hello, and returns the hello with its cookie.
func (w *world) abandon(from netip.AddrPort) (last []byte) {
	c := &end{}
	c.Conn = must(Dial(w.Config, c.events(password, func(d []byte) { last = d })))
	w.Loop.Advance(pause)
	w.toServer(from, last, c.Receive)
	c.Close()
	w.toServer(from, last, func([]byte) {})
	return last
}

func TestCookieIsForOneAddressAndExpires(t *testing.T) {
	w := newWorld(1)
	hello, asked := w.abandon(first), 0
	w.toServer(address(2, 1000), hello, func([]byte) { asked++ })
	w.Loop.Advance(2 * cookiePeriod)
	w.toServer(first, hello, func([]byte) { asked++ })
	if asked != 2 || len(w.servers) != 1 || len(w.listener.clients) != 0 {
		t.Errorf("asked for %d cookies, and accepted %d clients", asked, len(w.servers))
	}
}

func TestHalfOpenHandshakesAreBoundedAndKeepNobodyOut(t *testing.T) {
	w := newWorld(1)
	for host := range 2 * maxHalfOpen {
		w.abandon(address(host+2, 1000))
	}
	if n := len(w.listener.clients); n != maxHalfOpen {
		t.Errorf("%d handshakes are open", n)
	}
	good := w.dial(first, password)
	for port := range 3 * maxHalfOpen { // one host that goes on meanwhile
		w.abandon(address(500, port))
	}
	w.Loop.Advance(HandshakeTime)
	if !good.up || len(w.listener.clients) != 1 || !errors.Is(w.servers[address(500, 3*maxHalfOpen-1)].cause, ErrTimeout) {
		t.Errorf("good client: %v; %d connections are left", good.cause, len(w.listener.clients))
	}
}

func TestEstablishedConnectionsAreBounded(t *testing.T) {
	w := newWorld(1)
	oldest, _ := w.connect(t)
	for host := range maxEstablished {
		w.dial(address(host+2, 1000), password)
	}
	if w.Loop.Advance(5 * time.Second); len(w.listener.clients) != maxEstablished || !errors.Is(oldest.cause, ErrClosed) {
		t.Errorf("%d connections; the oldest: %v", len(w.listener.clients), oldest.cause)
	}
}

func TestRestartedClientReplacesItsConnection(t *testing.T) {
	w := newWorld(1)
	_, old := w.connect(t)
	if _, s := w.connect(t); s == old || !errors.Is(old.cause, ErrDisplaced) {
		t.Errorf("the old connection: %v", old.cause)
	}
}

// FuzzDatagram puts one datagram of a handshake in another's place.
func FuzzDatagram(f *testing.F) {
	run := func(change func(n byte, d []byte) []byte) (*world, *end) {
		w, n := newWorld(1), byte(0)
		w.path = func(d []byte) [][]byte { n++; return [][]byte{change(n, d)} }
		c := w.dial(first, password)
		w.Loop.Advance(HandshakeTime)
		return w, c
	}
	run(func(n byte, d []byte) []byte { f.Add(n, d); return d })
	f.Fuzz(func(t *testing.T, at byte, other []byte) {
		w, c := run(func(n byte, d []byte) []byte {
			if n == at {
				return other
			}
			return d
		})
		if c.up && c.KEK() != w.servers[first].KEK() || !c.up && c.cause == nil {
			t.Fatalf("connected %v, cause %v", c.up, c.cause)
		}
	})
}
