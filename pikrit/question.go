package pikrit

import (
	"bytes"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/loop"
)

// The first four bytes of a frame in the ping domain (section 3.5.3). The beacon is brd's.
const (
	pingWord   = "ping"
	echoWord   = "echo"
	beaconWord = "here"

	pingLetters  = 60
	maxQuestions = 64
)

// way is how to reach a node: by a route, or directly if that is empty.
type way struct {
	to    gateway.Address
	route route
}

func (n *Node) send(w way, domain uint8, payload []byte) bool {
	if w.route.len() == 0 {
		return n.sendDirect(w.to, domain, payload)
	}
	return n.sendRouted(w.route, domain, payload)
}

// patience is how long an answer may take. It allows for the link layer's retries, which the estimate of
// section 3.5.4 does not know.
func (w way) patience() time.Duration {
	return time.Second + time.Duration(w.route.len())*250*time.Millisecond
}

// request is a frame that calls for an answer, and how to know that.
type request struct {
	domain   uint8
	payload  []byte
	isAnswer func(payload []byte) bool
}

func (n *Node) newPing() request {
	payload := []byte(pingWord)
	for range pingLetters {
		payload = append(payload, byte('a'+n.env.Loop.Rand().IntN(26)))
	}
	echo := append([]byte(echoWord), payload[len(pingWord):]...)
	return request{domainPing, payload, func(answer []byte) bool { return bytes.Equal(answer, echo) }}
}

// question is a request under way.
type question struct {
	request
	to    gateway.Address
	timer *loop.Timer
	done  func(answer []byte, err error)
}

// ask sends a request once, and calls done as a later event.
func (n *Node) ask(w way, r request, done func(answer []byte, err error)) {
	if len(n.questions) == maxQuestions || !n.send(w, r.domain, r.payload) {
		n.env.Loop.After(0, func() { done(nil, gateway.ErrBusy) })
		return
	}
	q := &question{request: r, to: w.to, done: done}
	n.questions = append(n.questions, q)
	q.timer = n.env.Loop.After(w.patience(), func() {
		n.count.unanswered.Inc()
		err := gateway.ErrUnreachable
		if !n.mac.RadioUp() {
			err = gateway.ErrBusy
		}
		n.settle(q, nil, err)
	})
}

func (n *Node) settle(q *question, answer []byte, err error) {
	q.timer.Stop()
	n.questions = slices.DeleteFunc(n.questions, func(other *question) bool { return other == q })
	q.done(answer, err)
}

// takeAnswer reports whether the frame answers a question.
func (n *Node) takeAnswer(from gateway.Address, f *frame) bool {
	i := slices.IndexFunc(n.questions, func(q *question) bool {
		return q.to == from && q.domain == f.domain && q.isAnswer(f.payload)
	})
	if i >= 0 {
		n.settle(n.questions[i], f.payload, nil)
	}
	return i >= 0
}
