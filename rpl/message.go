package rpl

import (
	"errors"
	"net/netip"

	"github.com/brd-mesh/brd/internal/wire"
)

// The control messages are ICMPv6 messages of one type (RFC 6550, section 6).
const (
	icmpRPL = 155

	codeDIS    = 0
	codeDIO    = 1
	codeDAO    = 2
	codeDAOAck = 3
)

// Option types (section 6.7).
const (
	optionPad1      = 0
	optionConfig    = 4
	optionTarget    = 5
	optionTransit   = 6
	optionSolicited = 7
	optionPrefix    = 8
)

// flagExtended, in the Flags field of a DIS, DIO or DAO, says that the sender takes what brd sends
// only to its like; docs/rpl.md has the list. It is a bit and not an option because Contiki-NG's RPL
// Lite drops a DIO with an unknown option, while every stack ignores these bits and clears them.
const flagExtended = 0x10

// flagsStrategy, in the Flags field of an extended DIO, holds the MHCL strategy below the sender.
const flagsStrategy = 0x03

// flagsMulticast, beside it, holds the way of multicast.
const flagsMulticast, multicastShift = 0x0c, 2

var (
	errPrefixLength = errors.New("prefix length does not fit")
	errConfig       = errors.New("DODAG configuration with a zero rank increase or lifetime")
)

var allRPLNodes = netip.MustParseAddr("ff02::1a")

// eachOption calls parse with a reader over each option's value, and skips what it leaves unread.
func eachOption(r *wire.Reader, parse func(kind uint8, value wire.Reader) error) error {
	for r.Len() > 0 {
		kind := r.U8()
		if kind == optionPad1 {
			continue
		}
		value := r.Bytes(int(r.U8()))
		if r.Err() != nil {
			break
		}
		if err := parse(kind, wire.NewReader(value)); err != nil {
			return err
		}
	}
	return r.Err()
}

func bitIf(set bool, bit uint8) uint8 {
	if set {
		return bit
	}
	return 0
}
