package dtls

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ecjpake"
	"github.com/brd-mesh/brd/internal/wire"
)

// The limits of a listener. When one is reached, the oldest connection that counts towards it ends, so
// that abandoned handshakes keep nobody out.
const (
	maxHalfOpen        = 64
	maxHalfOpenPerHost = 4
	maxEstablished     = 32
)

const (
	cookieSize = 16
	// A cookie is good in the period in which it was made, and in the next.
	cookiePeriod = time.Minute
)

// Listener is the server for any number of clients. It keeps no state for a client, and does no
// arithmetic, until the client has returned a cookie (RFC 6347, section 4.2.1).
type Listener struct {
	*shared
	secret  [32]byte
	clients []*client // the oldest first
}

type client struct {
	*Conn
	peer   netip.AddrPort
	random []byte
}

// Arrival is a datagram for a listener, with what to do if it belongs to no connection.
type Arrival struct {
	From     netip.AddrPort
	Datagram []byte
	// Reply sends the request for a cookie.
	Reply func(datagram []byte)
	// Accept is called for a client with a good cookie. It calls open, unless it refuses the client.
	Accept func(open func(Handler) (*Conn, error))
}

// NewListener returns a listener without connections.
func NewListener(config Config) *Listener {
	l := &Listener{shared: share(config)}
	l.fillRandom(l.secret[:])
	return l
}

// Receive takes a datagram. It does not keep the bytes.
func (l *Listener) Receive(a Arrival) {
	var known *client
	if i := slices.IndexFunc(l.clients, func(c *client) bool { return c.peer == a.From }); i >= 0 {
		known = l.clients[i]
	}
	r, f, h, isHello := startOfHello(a.Datagram)
	period := l.Loop.Now() / cookiePeriod
	switch {
	case known != nil && (!isHello || bytes.Equal(h.random, known.random)):
		known.Receive(a.Datagram)
	case !isHello:
		if _, _, ok := cutRecord(a.Datagram); !ok {
			l.count.malformed.Inc()
		}
	case !hmac.Equal(h.cookie, l.cookie(a.From, h, period)) && !hmac.Equal(h.cookie, l.cookie(a.From, h, period-1)):
		body := appendVector8(binary.BigEndian.AppendUint16(nil, version12), l.cookie(a.From, h, period))
		r.payload = whole(typeHelloVerifyRequest, f.sequence, body).append(nil)
		a.Reply(r.append(nil))
	default:
		if known != nil { // the client has restarted (section 4.2.8)
			known.end(ErrDisplaced)
		}
		var c *Conn
		a.Accept(func(handler Handler) (_ *Conn, err error) {
			c, err = l.open(a.From, h, handler)
			return c, err
		})
		if c != nil {
			c.sequence[0], c.nextMessage, c.inbox.next = r.sequence, f.sequence, f.sequence
			c.Receive(a.Datagram)
		}
	}
}

// startOfHello recognises the first fragment of a ClientHello, which must reach as far as the cookie.
func startOfHello(datagram []byte) (r record, f fragment, h hello, ok bool) {
	if r, _, ok = cutRecord(datagram); !ok || r.kind != contentHandshake || r.epoch != 0 {
		return r, f, h, false
	}
	in := wire.NewReader(r.payload)
	if f, ok = readFragment(&in); !ok || f.kind != typeClientHello || f.offset != 0 {
		return r, f, h, false
	}
	in = wire.NewReader(f.body)
	h = readClientHelloStart(&in)
	return r, f, h, in.Err() == nil
}

func (l *Listener) cookie(peer netip.AddrPort, h hello, period time.Duration) []byte {
	mac := hmac.New(sha256.New, l.secret[:])
	fmt.Fprintf(mac, "%v %x %d", peer, h.random, period)
	return mac.Sum(nil)[:cookieSize]
}

func (l *Listener) open(peer netip.AddrPort, h hello, handler Handler) (*Conn, error) {
	conn, err := newConn(l.shared, ecjpake.Server, handler)
	if err != nil {
		return nil, err
	}
	c := &client{conn, peer, bytes.Clone(h.random)}
	c.expected = typeClientHello
	c.release = func() { l.clients = slices.DeleteFunc(l.clients, func(other *client) bool { return other == c }) }
	c.handler.Established = func() {
		l.limit(maxEstablished-1, func(other *client) bool { return other.established && other != c })
		handler.Established()
	}
	l.limit(maxHalfOpenPerHost-1, func(other *client) bool { return !other.established && other.peer.Addr() == peer.Addr() })
	l.limit(maxHalfOpen-1, func(other *client) bool { return !other.established })
	l.clients = append(l.clients, c)
	return conn, nil
}

// limit ends the oldest of the connections that match, if there are more than most.
func (l *Listener) limit(most int, matches func(*client) bool) {
	matching := slices.DeleteFunc(slices.Clone(l.clients), func(c *client) bool { return !matches(c) })
	if len(matching) > most {
		l.count.displaced.Inc()
		matching[0].Close()
		matching[0].handler.Closed(ErrDisplaced)
	}
}
