package coap

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/brd-mesh/brd/internal/stats"
)

// replyCache holds recent acknowledgements, so that a repeated message gets the same answer and has
// no second effect (section 4.5). When it is full, the oldest goes.
type replyCache struct {
	byKey   map[replyKey][]byte
	order   []cachedReply
	evicted *stats.Counter
}

type replyKey struct {
	peer netip.AddrPort
	id   int32
}

type cachedReply struct {
	key     replyKey
	expires time.Duration
}

func (c *replyCache) dropOldest() {
	delete(c.byKey, c.order[0].key)
	c.order = c.order[1:]
}

func (c *replyCache) find(key replyKey, now time.Duration) []byte {
	for len(c.order) > 0 && c.order[0].expires <= now {
		c.dropOldest()
	}
	return c.byKey[key]
}

func (c *replyCache) add(key replyKey, datagram []byte, now time.Duration) {
	if c.find(key, now) == nil {
		if len(c.order) == maxReplies {
			c.evicted.Inc()
			c.dropOldest()
		}
		c.order = append(c.order, cachedReply{key, now + exchangeLifetime})
	}
	if c.byKey == nil {
		c.byKey = map[replyKey][]byte{}
	}
	c.byKey[key] = datagram
}

func (e *Endpoint) reply(peer netip.AddrPort, local netip.Addr, m message.Message) {
	datagram := encode(m)
	e.replies.add(replyKey{peer, m.MessageID}, datagram, e.config.Loop.Now())
	e.config.Send(source(local), peer, datagram)
}

func (e *Endpoint) repeatReply(peer netip.AddrPort, local netip.Addr, m message.Message) bool {
	datagram := e.replies.find(replyKey{peer, m.MessageID}, e.config.Loop.Now())
	if datagram == nil || m.Type != message.Confirmable {
		return false
	}
	// Another token shows that the peer has restarted, or that another node now has its address.
	if token := datagram[4:][:datagram[0]&0xf]; len(token) > 0 && !bytes.Equal(token, m.Token) {
		return false
	}
	e.config.Send(source(local), peer, datagram)
	return true
}
