package dtls

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/brd-mesh/brd/internal/wire"
)

// The handshake messages.
const (
	typeClientHello        = 1
	typeServerHello        = 2
	typeHelloVerifyRequest = 3
	typeServerKeyExchange  = 12
	typeServerHelloDone    = 14
	typeClientKeyExchange  = 16
	typeFinished           = 20
)

const (
	suiteECJPAKE = 0xc0ff
	// suiteRenegotiation stands for an empty extension of that name (RFC 5746, section 3.3).
	suiteRenegotiation = 0x00ff

	extensionGroups        = 10
	extensionPointFormats  = 11
	extensionECJPAKE       = 256
	extensionRenegotiation = 0xff01

	randomSize = 32
)

var errMalformed = errors.New("the peer sent a malformed handshake message")

// fragment is a part of a handshake message, or all of it (RFC 6347, section 4.2.2).
type fragment struct {
	kind         byte
	sequence     uint16
	size, offset int
	body         []byte
}

func readFragment(r *wire.Reader) (f fragment, ok bool) {
	u24 := func() int { return int(r.U8())<<16 | int(r.U16()) }
	f.kind, f.size, f.sequence, f.offset = r.U8(), u24(), r.U16(), u24()
	f.body = r.Bytes(u24())
	return f, r.Err() == nil && f.size <= maxMessageSize && f.offset+len(f.body) <= f.size
}

func whole(kind byte, sequence uint16, body []byte) fragment {
	return fragment{kind: kind, sequence: sequence, size: len(body), body: body}
}

func (f fragment) append(b []byte) []byte {
	u24 := func(b []byte, n int) []byte { return append(b, byte(n>>16), byte(n>>8), byte(n)) }
	b = binary.BigEndian.AppendUint16(u24(append(b, f.kind), f.size), f.sequence)
	return append(u24(u24(b, f.offset), len(f.body)), f.body...)
}

func appendVector8(b, value []byte) []byte { return append(append(b, byte(len(value))), value...) }

func appendVector16(b, value []byte) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(value))), value...)
}

func appendExtension(b []byte, kind uint16, value ...byte) []byte {
	return appendVector16(binary.BigEndian.AppendUint16(b, kind), value)
}

// hello is a ClientHello or a ServerHello.
type hello struct {
	version        uint16
	random, cookie []byte
	roundOne       []byte
	// These say that a client has offered the extension, which a server may only then answer.
	pointFormats, renegotiation bool
}

func (h hello) start() []byte {
	return append(append(binary.BigEndian.AppendUint16(nil, version12), h.random...), 0) // no session ID
}

func (h hello) appendExtensions(b, first []byte) []byte {
	if h.renegotiation {
		first = appendExtension(first, extensionRenegotiation, 0)
	}
	if h.pointFormats {
		first = appendExtension(first, extensionPointFormats, 1, 0) // uncompressed
	}
	return appendVector16(b, appendExtension(first, extensionECJPAKE, h.roundOne...))
}

func (h hello) fromClient() []byte {
	b := appendVector16(appendVector8(h.start(), h.cookie), binary.BigEndian.AppendUint16(nil, suiteECJPAKE))
	return h.appendExtensions(appendVector8(b, []byte{0}), appendExtension(nil, extensionGroups, 0, 2, 0, 23))
}

func (h hello) fromServer() []byte {
	return h.appendExtensions(append(binary.BigEndian.AppendUint16(h.start(), suiteECJPAKE), 0), nil)
}

func readHelloStart(r *wire.Reader) hello {
	h := hello{version: r.U16(), random: r.Bytes(randomSize)}
	r.Skip(int(r.U8()))
	return h
}

// readClientHelloStart reads as far as the cookie.
func readClientHelloStart(r *wire.Reader) hello {
	h := readHelloStart(r)
	h.cookie = r.Bytes(int(r.U8()))
	return h
}

func parseClientHello(body []byte) (hello, error) {
	r := wire.NewReader(body)
	h := readClientHelloStart(&r)
	var suites []uint16
	for list := wire.NewReader(r.Bytes(int(r.U16()))); list.Len() > 0; {
		suites = append(suites, list.U16())
	}
	h.renegotiation = slices.Contains(suites, suiteRenegotiation)
	uncompressed := bytes.Contains(r.Bytes(int(r.U8())), []byte{0})
	// Later versions have lower numbers.
	return h, h.readExtensions(&r, h.version <= version12 && slices.Contains(suites, suiteECJPAKE) && uncompressed)
}

func parseServerHello(body []byte) (hello, error) {
	r := wire.NewReader(body)
	h := readHelloStart(&r)
	suite, compression := r.U16(), r.U8()
	return h, h.readExtensions(&r, h.version == version12 && suite == suiteECJPAKE && compression == 0)
}

func (h *hello) readExtensions(r *wire.Reader, suitable bool) error {
	list := wire.NewReader(r.Bytes(int(r.U16())))
	for list.Len() > 0 {
		switch kind, value := list.U16(), list.Bytes(int(list.U16())); kind {
		case extensionECJPAKE:
			h.roundOne = value
		case extensionPointFormats:
			h.pointFormats = true
		case extensionRenegotiation:
			h.renegotiation = true
		}
	}
	switch {
	case r.Err() != nil || list.Err() != nil || r.Len() > 0:
		return errMalformed
	case !suitable || h.roundOne == nil:
		return errors.New("the peer does not speak DTLS 1.2 with EC-JPAKE")
	}
	return nil
}
