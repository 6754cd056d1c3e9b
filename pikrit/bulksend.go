package pikrit

import (
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/loop"
)

const (
	framesPerUnit = 8
	// maxRetransmissions of one unit cancel the transfer (section 3.5.4).
	maxRetransmissions = 5
	maxSenders         = 8
	// frameTime is what one frame may take for one hop.
	frameTime = 50 * time.Millisecond
)

var (
	errRefused  = errors.New("the node has refused the transfer: it is busy with others, or the data is too long")
	errBrokeOff = errors.New("the node has given up the transfer: it has restarted, or cannot store the data")
	errChecksum = errors.New("the data has arrived with a wrong checksum")
)

// bulkSender is a transfer from this node.
type bulkSender struct {
	*Node
	to       gateway.Address
	domain   uint8
	data     []byte
	progress func(int)
	done     func(error)

	accepted  bool
	confirmed int
	// previous is the last checksum that was right, which may come again late.
	previous uint32
	repeats  int
	timer    *loop.Timer
}

func (n *Node) bulkSender(to gateway.Address, domain uint8) *bulkSender {
	if i := slices.IndexFunc(n.sending, func(s *bulkSender) bool { return s.to == to && s.domain == domain }); i >= 0 {
		return n.sending[i]
	}
	return nil
}

// SendBulk starts a multi-frame bulk data transfer.
func (n *Node) SendBulk(to gateway.Address, data []byte, progress func(int), done func(error)) (func(), error) {
	if len(data) > MaxBulk {
		return nil, fmt.Errorf("%w: it has %d bytes, and a transfer takes %d", gateway.ErrTooBig, len(data), MaxBulk)
	}
	if _, err := n.wayTo(to); err != nil {
		return nil, err
	}
	s := &bulkSender{Node: n, to: to, domain: domainBulkA, data: data, progress: progress, done: done}
	if n.bulkSender(to, s.domain) != nil {
		s.domain = domainBulkB
	}
	if n.bulkSender(to, s.domain) != nil || len(n.sending) == maxSenders {
		return nil, fmt.Errorf("%w: too many transfers are under way", gateway.ErrBusy)
	}
	s.timer = n.env.Loop.NewTimer(s.timedOut)
	n.sending = append(n.sending, s)
	s.sendUnit()
	return s.stop, nil
}

func (s *bulkSender) stop() {
	s.timer.Stop()
	s.sending = slices.DeleteFunc(s.sending, func(other *bulkSender) bool { return other == s })
}

func (s *bulkSender) finish(err error) {
	if s.stop(); err != nil {
		s.count.bulkFailed.Inc()
		err = fmt.Errorf("after %d of %d bytes: %w", s.confirmed, len(s.data), err)
	}
	s.done(err)
}

// chunk fits a direct frame too, as all frames of a transfer are of one length.
func (s *bulkSender) chunk() int { return s.room() - directOverhead - bulkHeaderLen }

func (s *bulkSender) unit() []byte {
	return s.data[s.confirmed:min(s.confirmed+framesPerUnit*s.chunk(), len(s.data))]
}

// sendUnit sends the initiation, or the first unit that is not confirmed. Without a way it just waits.
func (s *bulkSender) sendUnit() {
	w, err := s.wayTo(s.to)
	s.timer.Reset(2*w.patience() + time.Duration(framesPerUnit*w.route.len())*frameTime)
	if err != nil {
		s.timer.Reset(10 * firstPause)
		return
	}
	if !s.accepted {
		s.send(w, s.domain, bulkFrame{stage: stageInitiation, perUnit: framesPerUnit, value: uint32(len(s.data))}.encode())
		return
	}
	// Even empty data takes one frame.
	for unit, offset := s.unit(), 0; offset == 0 || offset < len(unit); offset += s.chunk() {
		data := unit[offset:min(offset+s.chunk(), len(unit))]
		s.send(w, s.domain, bulkFrame{stageTransfer, framesPerUnit, uint32(s.confirmed + offset), data}.encode())
	}
}

func (s *bulkSender) timedOut() {
	// The probe has the coordinator mend the route. What it finds shows in the next try.
	at := s.confirmed
	again := func(error) {
		if slices.Contains(s.sending, s) && s.confirmed == at && !s.timer.Running() {
			s.repeat(gateway.ErrUnreachable)
		}
	}
	if err := s.Probe(s.to, again); err != nil {
		again(err)
	}
}

func (s *bulkSender) repeat(cause error) {
	if s.repeats++; s.repeats > maxRetransmissions {
		s.finish(cause)
		return
	}
	s.count.bulkRetransmissions.Inc()
	s.sendUnit()
}

func (s *bulkSender) receive(b bulkFrame) {
	unit := s.unit()
	isLast := s.confirmed+len(unit) == len(s.data)
	switch {
	case b.stage == stageError && s.accepted:
		s.finish(errBrokeOff)
	case b.stage == stageError && s.domain == domainBulkA && s.bulkSender(s.to, domainBulkB) == nil:
		s.domain = domainBulkB
		s.sendUnit()
	case b.stage == stageError:
		s.finish(errRefused)
	case !s.accepted:
		if b.stage == stageChecksum && b.value == readyChecksum(len(s.data)) {
			s.accepted, s.previous, s.repeats = true, b.value, 0
			s.sendUnit()
		}
	case b.stage == stageEnd && b.value != crc32.ChecksumIEEE(s.data):
		s.finish(errChecksum)
	case b.stage == stageEnd:
		s.confirmed = len(s.data)
		s.progress(s.confirmed)
		s.finish(nil)
	case !isLast && b.value == unitChecksum(s.confirmed, unit):
		s.confirmed, s.previous, s.repeats = s.confirmed+len(unit), b.value, 0
		s.sendUnit()
		s.progress(s.confirmed)
	case b.value != s.previous:
		s.repeat(errChecksum)
	}
}
