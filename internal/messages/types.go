package messages

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/brd-mesh/brd/internal/gateway"
)

// The JSON names in this file are part of brd's interface.

// Data is written in hex.
type Data []byte

// MarshalText writes hex digits.
func (d Data) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, d), nil }

// UnmarshalText reads pairs of hex digits, with or without 0x, colons and spaces.
func (d *Data) UnmarshalText(text []byte) (err error) {
	digits := strings.NewReplacer("0x", "", ":", "", " ", "").Replace(strings.ToLower(string(text)))
	if *d, err = hex.DecodeString(digits); err != nil {
		return errors.New("the data must be pairs of hex digits, such as 01ff")
	}
	return nil
}

// Request is a message for a node.
type Request struct {
	To string `json:"to"`
	// Port is the endpoint or application domain, and ReplyPort this host's, if that is another.
	Port      uint16 `json:"port"`
	ReplyPort uint16 `json:"reply_port,omitempty"`
	Data      Data   `json:"data"`
	// Reach is mesh, which is the default, neighbors or any-pan.
	Reach       string `json:"reach,omitempty"`
	Unconfirmed bool   `json:"unconfirmed,omitempty"`
}

var reaches = map[string]gateway.Reach{"mesh": gateway.WholeMesh, "neighbors": gateway.Neighbors, "any-pan": gateway.AnyNetwork}

// ReplyTo returns the port at which a reply would arrive.
func (r Request) ReplyTo() uint16 { return cmp.Or(r.ReplyPort, r.Port) }

func (r Request) message(scheme gateway.Scheme) (gateway.Message, error) {
	to, err := scheme.Parse(r.To)
	reach, known := reaches[strings.ToLower(cmp.Or(r.Reach, "mesh"))]
	if err == nil && !known {
		err = fmt.Errorf("the reach is mesh, neighbors or any-pan, and not %q", r.Reach)
	}
	return gateway.Message{
		To: to, Port: r.Port, ReplyPort: r.ReplyTo(), Data: r.Data, Reach: reach, Unconfirmed: r.Unconfirmed,
	}, err
}

// ParsePort reads an endpoint or application domain. Pikrit's Solid domain is the last, and has a name.
func ParsePort(text string) (uint16, error) {
	if strings.EqualFold(text, "solid") {
		return 0xffff, nil
	}
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return 0, BadRequest{fmt.Errorf("%.20q is no endpoint or application domain: give a number up to 65535, or solid", text)}
	}
	return uint16(port), nil
}

// BadRequest marks an error as the sender's own mistake.
type BadRequest struct{ Cause error }

func (b BadRequest) Error() string { return b.Cause.Error() }

// Receipt is as gateway.Receipt.
type Receipt struct {
	Acknowledged bool  `json:"acknowledged"`
	Control      uint8 `json:"control"`
}

// Event has one of its fields set. Listeners share it, and must not change it.
type Event struct {
	Message  *Message
	File     *File
	Presence *Presence
}

// Message is one that has come from a node.
type Message struct {
	From      string `json:"from"`
	To        string `json:"to"`
	Port      uint16 `json:"port"`
	ReplyPort uint16 `json:"reply_port"`
	Data      Data   `json:"data"`
}

// File is a bulk transfer that has arrived whole.
type File struct {
	From string `json:"from"`
	Path string `json:"path"`
	Size int    `json:"size"`
}

// Presence says that a node was heard, or has stopped answering.
type Presence struct {
	Node   string
	Online bool
}
