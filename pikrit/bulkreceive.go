package pikrit

import (
	"hash/crc32"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/loop"
)

const (
	maxReceivers = 4
	// receiverTime outlasts a sender's retransmissions and its search for another route.
	receiverTime = 90 * time.Second
)

// bulkReceiver is a transfer to this node. Nobody sees its data before it is whole.
type bulkReceiver struct {
	from           gateway.Address
	domain         uint8
	length         int
	perUnit, chunk int
	data           []byte
	whole          bool
	// end is set once the data is handed over, and kept in case the sender has not heard it.
	end   *bulkFrame
	timer *loop.Timer
}

func (n *Node) bulkReceiver(from gateway.Address, domain uint8) *bulkReceiver {
	if i := slices.IndexFunc(n.receiving, func(r *bulkReceiver) bool { return r.from == from && r.domain == domain }); i >= 0 {
		return n.receiving[i]
	}
	return nil
}

func (n *Node) dropReceiver(r *bulkReceiver) {
	r.timer.Stop()
	n.receiving = slices.DeleteFunc(n.receiving, func(other *bulkReceiver) bool { return other == r })
}

// initiate returns the answer to an initiation frame.
func (n *Node) initiate(from gateway.Address, domain uint8, b bulkFrame) bulkFrame {
	old := n.bulkReceiver(from, domain)
	if old != nil && (old.end != nil || len(old.data) == 0) {
		n.dropReceiver(old)
		old = nil
	}
	if i := slices.IndexFunc(n.receiving, func(r *bulkReceiver) bool { return r.end != nil }); i >= 0 && len(n.receiving) == maxReceivers {
		n.dropReceiver(n.receiving[i])
	}
	if old != nil || b.value > MaxBulk || len(n.receiving) == maxReceivers {
		n.count.bulkRefused.Inc()
		return bulkFrame{stage: stageError}
	}
	r := &bulkReceiver{from: from, domain: domain, length: int(b.value), perUnit: int(b.perUnit)}
	r.timer = n.env.Loop.After(receiverTime, func() {
		if n.dropReceiver(r); r.end == nil {
			n.count.bulkFailed.Inc()
			n.env.Log.Warn("a bulk transfer broke off", "from", Scheme.Format(from), "received", len(r.data), "length", r.length)
		}
	})
	n.receiving = append(n.receiving, r)
	return bulkFrame{stage: stageChecksum, perUnit: b.perUnit, value: readyChecksum(r.length)}
}

// transfer takes in a transfer frame, and answers if that is due. All frames but the last are as long as
// the first, so a unit's end is known even if frames are missing.
func (n *Node) transfer(from gateway.Address, domain uint8, b bulkFrame, answer func(bulkFrame)) {
	r := n.bulkReceiver(from, domain)
	if r == nil || uint64(b.value)+uint64(len(b.data)) > uint64(r.length) {
		answer(bulkFrame{stage: stageError})
		return
	}
	r.timer.Reset(receiverTime)
	offset, end := int(b.value), int(b.value)+len(b.data)
	if r.whole {
		if r.end != nil && end == r.length {
			answer(*r.end)
		}
		return
	}
	if offset == 0 {
		r.chunk = len(b.data)
	}
	if offset <= len(r.data) {
		r.data = append(r.data, b.data[copy(r.data[offset:], b.data):]...)
	}
	if len(r.data) == r.length {
		n.handOver(r, answer)
		return
	}
	if unit := r.chunk * r.perUnit; unit != 0 && (end%unit == 0 || end == r.length) {
		// With a gap this is the wrong checksum, and has the unit sent again at once.
		start := offset - offset%unit
		have := r.data[min(start, len(r.data)):min(end, len(r.data))]
		answer(bulkFrame{stage: stageChecksum, perUnit: b.perUnit, value: unitChecksum(start, have)})
	}
}

func (n *Node) handOver(r *bulkReceiver, answer func(bulkFrame)) {
	r.whole = true
	done := func(err error) {
		if err != nil {
			r.end = &bulkFrame{stage: stageError}
			n.count.bulkFailed.Inc()
		} else {
			r.end = &bulkFrame{stage: stageEnd, perUnit: uint8(r.perUnit), value: crc32.ChecksumIEEE(r.data)}
			n.handler.Received(gateway.Message{From: r.from, To: n.config.Address, Data: r.data, Bulk: true})
		}
		r.data = nil
		answer(*r.end)
	}
	if n.config.Keep == nil {
		done(nil)
	} else {
		n.config.Keep(r.from, r.data, done)
	}
}
