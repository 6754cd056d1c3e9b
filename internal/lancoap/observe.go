package lancoap

import (
	"net/netip"
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
)

// The default transmission parameters (RFC 7252, section 4.8).
const (
	ackTimeout    = 2 * time.Second
	maxRetransmit = 4
)

// brd's own choices.
const (
	maxObservers = 64
	// pollInterval is the pace of the search for changes, and of retransmissions, while anybody observes.
	pollInterval = 2 * time.Second
	// An unchanged document is sent again within its Max-Age, which also finds the observers that left.
	maxAge      = 5 * time.Minute
	repeatAfter = 4 * time.Minute
)

type observer struct {
	client   Client
	token    message.Token
	document *document
	exponent uint32
	// told is the version last sent, and due the time of the next retransmission or repetition.
	told [8]byte
	due  time.Duration

	// unconfirmed is the notification that waits for its acknowledgement, or nil.
	unconfirmed []byte
	id          int32
	attempts    int
}

// register reports false if the client gets only this one answer (RFC 7641, section 4.1).
func (s *Server) register(o *observer) bool {
	if len(s.observers) == maxObservers {
		s.count.observersFull.Inc()
		return false
	}
	o.due, o.id = s.config.Loop.Now()+repeatAfter, -1
	s.observers = append(s.observers, o)
	s.poll.Within(pollInterval)
	return true
}

func (s *Server) forget(match func(*observer) bool) {
	s.observers = slices.DeleteFunc(s.observers, match)
}

func (s *Server) markNotification(m *message.Message) {
	const sequenceMask = 1<<24 - 1
	s.sequence++
	m.Options = m.Options.Add(number(message.Observe, s.sequence&sequenceMask)).Add(number(message.MaxAge, uint32(maxAge/time.Second)))
}

func (s *Server) acknowledged(from netip.AddrPort, m message.Message) {
	i := slices.IndexFunc(s.observers, func(o *observer) bool { return o.client.Address == from && o.id == m.MessageID })
	switch {
	case i < 0:
	case m.Type == message.Reset:
		s.observers = slices.Delete(s.observers, i, i+1)
	default:
		o := s.observers[i]
		o.unconfirmed, o.attempts, o.due = nil, 0, s.config.Loop.Now()+repeatAfter
		if o.document.kept().tag != o.told {
			s.poll.Within(0)
		}
	}
}

func (s *Server) changed(path string) {
	s.documents[path].refresh()
	s.lookForChanges()
}

func (s *Server) lookForChanges() {
	now := s.config.Loop.Now()
	s.forget(func(o *observer) bool {
		lost := o.attempts > maxRetransmit && now >= o.due
		if lost {
			s.count.observersLost.Inc()
		}
		return lost
	})
	for _, o := range s.observers {
		current := o.document.current()
		// One notification at a time. A newer state takes the place of a retransmission (RFC 7641, section 4.5.2).
		changed := current.tag != o.told
		if now < o.due && (!changed || o.unconfirmed != nil) {
			continue
		}
		if changed || o.unconfirmed == nil {
			m := s.content(current, message.AppJSON, block{exponent: o.exponent})
			m.Type, m.MessageID, m.Token = message.Confirmable, s.nextID(), o.token
			s.markNotification(&m)
			o.told, o.id, o.unconfirmed = current.tag, m.MessageID, encode(m)
		}
		o.due = now + ackTimeout<<o.attempts
		o.attempts++
		o.client.Send(o.unconfirmed)
	}
	if len(s.observers) > 0 {
		s.poll.Reset(pollInterval)
	}
}
