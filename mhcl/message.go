package mhcl

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/brd-mesh/brd/internal/wire"
	"github.com/brd-mesh/brd/mac"
)

// ICMPType is the ICMPv6 type of all messages, one of those for private use (RFC 4443, section 2.1).
// docs/mhcl-wire.md defines them.
const ICMPType = 200

// Message is an ICMPv6 code and what follows the checksum.
type Message struct {
	Code uint8
	Body []byte
}

// The first four are the paper's DAO, DAO-ACK, DIO and DIO-ACK.
const (
	codeRequest = 1 + iota
	codeRequestAck
	codeGrant
	codeGrantAck
	codeReport
	codeConfirm
)

var errRange = errors.New("a range ends before it begins")

// decoder adds ranges to the cursor.
type decoder struct {
	wire.Reader
	backwards bool
}

func decode(b []byte) decoder { return decoder{Reader: wire.NewReader(b)} }

func (d *decoder) ranges() (ranges []Range) {
	for count := d.U8(); count > 0 && d.Err() == nil; count-- {
		ranges = append(ranges, d.oneRange())
	}
	return ranges
}

func (d *decoder) oneRange() Range {
	r := Range{d.U16(), d.U16()}
	d.backwards = d.backwards || r.First > r.Last
	return r
}

func (d *decoder) ext() (e mac.ExtAddr) {
	d.Copy(e[:])
	return e
}

func (d *decoder) seconds() time.Duration { return time.Duration(d.U32()) * time.Second }

// finish allows more bytes at the end, which a later version may define.
func (d *decoder) finish() error {
	if d.Err() == nil && d.backwards {
		return errRange
	}
	return d.Err()
}

type encoder []byte

func (e encoder) u8(v uint8) encoder              { return append(e, v) }
func (e encoder) u16(v uint16) encoder            { return binary.BigEndian.AppendUint16(e, v) }
func (e encoder) u32(v uint32) encoder            { return binary.BigEndian.AppendUint32(e, v) }
func (e encoder) ext(a mac.ExtAddr) encoder       { return append(e, a[:]...) }
func (e encoder) oneRange(r Range) encoder        { return e.u16(r.First).u16(r.Last) }
func (e encoder) seconds(d time.Duration) encoder { return e.u32(uint32(d / time.Second)) }

// maxListed is the most ranges that one list in a message holds.
const maxListed = 255

func (e encoder) ranges(ranges []Range) encoder {
	e = e.u8(uint8(len(ranges)))
	for _, r := range ranges {
		e = e.oneRange(r)
	}
	return e
}

// request registers a child with its parent. It tells how many addresses the child wants, and how the
// set of ranges behind it has changed since the request before.
type request struct {
	flags, sequence uint8
	epoch           uint32
	want            uint16
	// ticket names the grant that is asked for, so that asking twice yields one range.
	ticket         uint32
	added, removed []Range
}

const (
	requestFresh = 0x80 // forget the earlier set
	requestLeave = 0x40
)

func (m request) encode() Message {
	e := encoder{m.flags, m.sequence}.u32(m.epoch).u16(m.want).u32(m.ticket)
	return Message{codeRequest, e.ranges(m.added).ranges(m.removed)}
}

func parseRequest(b []byte) (request, error) {
	d := decode(b)
	m := request{d.U8(), d.U8(), d.U32(), d.U16(), d.U32(), d.ranges(), d.ranges()}
	return m, d.finish()
}

type requestAck struct {
	status, sequence uint8
	epoch            uint32
}

const (
	statusOK = iota
	statusStartOver
	statusFull
)

func (m requestAck) encode() Message {
	return Message{codeRequestAck, encoder{m.status, m.sequence}.u32(m.epoch)}
}

func parseRequestAck(b []byte) (requestAck, error) {
	d := decode(b)
	m := requestAck{d.U8(), d.U8(), d.U32()}
	return m, d.finish()
}

// grant gives a child a range.
type grant struct {
	ticket, epoch uint32
	Range
	lease time.Duration
}

func (m grant) encode() Message {
	return Message{codeGrant, encoder{}.u32(m.ticket).u32(m.epoch).oneRange(m.Range).seconds(m.lease)}
}

func parseGrant(b []byte) (grant, error) {
	d := decode(b)
	m := grant{d.U32(), d.U32(), d.oneRange(), d.seconds()}
	return m, d.finish()
}

type grantAck struct{ ticket uint32 }

func (m grantAck) encode() Message { return Message{codeGrantAck, encoder{}.u32(m.ticket)} }

func parseGrantAck(b []byte) (grantAck, error) {
	d := decode(b)
	m := grantAck{d.U32()}
	return m, d.finish()
}

// report tells the root what a node holds and where it is.
type report struct {
	node, parent mac.ExtAddr
	serial       uint32
	epoch        uint32
	flags        uint8
	held         []Range
	// doubted has one range that the node gave away and has not seen for long, or none.
	doubted []Range
}

const reportLeased = 0x80

func (m report) encode() Message {
	e := encoder{}.ext(m.node).ext(m.parent).u32(m.serial).u32(m.epoch).u8(m.flags)
	return Message{codeReport, e.ranges(m.held).ranges(m.doubted)}
}

func parseReport(b []byte) (report, error) {
	d := decode(b)
	m := report{d.ext(), d.ext(), d.U32(), d.U32(), d.U8(), d.ranges(), d.ranges()}
	return m, d.finish()
}

// confirm answers a report.
type confirm struct {
	node   mac.ExtAddr
	serial uint32
	epoch  uint32
	lease  time.Duration
	// revoked is what the node must give up; alive is what is still held of the doubted range.
	revoked, alive []Range
}

func (m confirm) encode() Message {
	e := encoder{}.ext(m.node).u32(m.serial).u32(m.epoch).seconds(m.lease)
	return Message{codeConfirm, e.ranges(m.revoked).ranges(m.alive)}
}

func parseConfirm(b []byte) (confirm, error) {
	d := decode(b)
	m := confirm{d.ext(), d.U32(), d.U32(), d.seconds(), d.ranges(), d.ranges()}
	return m, d.finish()
}
