// Package dnsmsg has what multicast DNS, SRP and the mesh's DNS server need beyond miekg/dns.
//
// Names and TXT strings are in that library's presentation form, which escapes all but plain ASCII.
package dnsmsg

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/miekg/dns"
)

// HeaderLen is the length of a DNS header.
const HeaderLen = 12

var errShort = errors.New("the DNS message is cut short")

// Message is a parsed DNS message.
type Message struct {
	dns.Msg
	// Unreadable counts the records that were left out because their data is malformed.
	Unreadable int
	// LastRecord is the offset of the last record, which is where a signature begins.
	LastRecord int
}

// Parse is stricter than dns.Msg.Unpack about counts, but outlasts a record with bad data: devices on
// real LANs send those beside good ones. With an error it still returns the header, if there is one.
func Parse(b []byte) (*Message, error) {
	m := &Message{}
	if len(b) < HeaderLen || m.Unpack(b[:HeaderLen]) != nil {
		return nil, errShort
	}
	at := HeaderLen
	for range binary.BigEndian.Uint16(b[4:]) {
		name, fields, end, err := readEntry(b, at, 4)
		if err != nil {
			return m, err
		}
		m.Question = append(m.Question, dns.Question{
			Name: name, Qtype: binary.BigEndian.Uint16(fields), Qclass: binary.BigEndian.Uint16(fields[2:]),
		})
		at = end
	}
	for i, section := range []*[]dns.RR{&m.Answer, &m.Ns, &m.Extra} {
		for range binary.BigEndian.Uint16(b[6+2*i:]) {
			rr, end, err := readRecord(b, at)
			if err != nil {
				return m, err
			}
			if rr == nil {
				m.Unreadable++
			} else {
				*section = append(*section, rr)
			}
			m.LastRecord, at = at, end
		}
	}
	return m, nil
}

// readEntry reads a name, and size bytes after it.
func readEntry(b []byte, at, size int) (name string, fields []byte, end int, err error) {
	if name, at, err = dns.UnpackDomainName(b, at); err != nil {
		return "", nil, 0, fmt.Errorf("a name in the DNS message: %w", err)
	}
	if len(b)-at < size {
		return "", nil, 0, errShort
	}
	return name, b[at : at+size], at + size, nil
}

// readRecord returns nil for a record that can only be skipped.
func readRecord(b []byte, at int) (rr dns.RR, end int, err error) {
	name, fields, at, err := readEntry(b, at, 10)
	if err != nil {
		return nil, 0, err
	}
	header := dns.RR_Header{
		Name: name, Rrtype: binary.BigEndian.Uint16(fields), Class: binary.BigEndian.Uint16(fields[2:]),
		Ttl: binary.BigEndian.Uint32(fields[4:]), Rdlength: binary.BigEndian.Uint16(fields[8:]),
	}
	if end = at + int(header.Rdlength); end > len(b) {
		return nil, 0, errShort
	}
	if rr, _, bad := dns.UnpackRRWithHeader(header, b[:end], at); bad == nil && complete(rr) {
		return rr, end, nil
	}
	return nil, end, nil
}

// complete catches the records that the library accepts although their data ends early.
func complete(rr dns.RR) bool {
	switch rr := rr.(type) {
	case *dns.A:
		return rr.A != nil
	case *dns.AAAA:
		return rr.AAAA != nil
	case *dns.PTR:
		return rr.Ptr != ""
	case *dns.SRV:
		return rr.Target != ""
	case *dns.TXT:
		if len(rr.Txt) == 0 {
			rr.Txt = []string{""} // RFC 6763, section 6.1
		}
	}
	return true
}

// Data returns a record's data without compression.
func Data(rr dns.RR) []byte {
	buffer := make([]byte, dns.Len(rr)+1)
	end, err := dns.PackRR(rr, buffer, 0, nil, false)
	if err != nil {
		return nil
	}
	return buffer[end-int(rr.Header().Rdlength) : end]
}

// ID tells records apart by name, type and data, without regard to the case of names.
type ID [16]byte

// Identify returns a record's ID.
func Identify(rr dns.RR) ID {
	const srvNumbers = 6
	header := rr.Header()
	text := binary.BigEndian.AppendUint16(append(make([]byte, 0, 256), Key(header.Name)...), 0)
	text = binary.BigEndian.AppendUint16(text, header.Rrtype)
	switch rr := rr.(type) {
	case *dns.PTR:
		text = append(text, Key(rr.Ptr)...)
	case *dns.SRV:
		data := Data(rr)
		text = append(append(text, data[:min(len(data), srvNumbers)]...), Key(rr.Target)...)
	default:
		text = append(text, Data(rr)...)
	}
	sum := sha256.Sum256(text)
	return ID(sum[:len(ID{})])
}
