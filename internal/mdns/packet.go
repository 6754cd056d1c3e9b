package mdns

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
)

// packetSize leaves some room in an Ethernet frame, as the order of the sections affects compression.
const packetSize = 1400

// packet is a message that is being filled. The first entry always fits.
type packet struct {
	dns.Msg
	legacy          bool
	answers, extras []*record

	// The entries are packed as they come, only to learn their size.
	size    int
	scratch []byte
	names   map[string]int
}

func newQuery() *packet {
	return &packet{Msg: dns.Msg{Compress: true}, size: dnsmsg.HeaderLen, scratch: make([]byte, packetSize), names: map[string]int{}}
}

func newResponse() *packet {
	p := newQuery()
	p.Response, p.Authoritative = true, true
	return p
}

func (p *packet) fits(records ...dns.RR) bool {
	for _, rr := range records {
		end, err := dns.PackRR(rr, p.scratch, p.size, p.names, true)
		if err != nil {
			p.size = packetSize
			return false
		}
		p.size = end
	}
	return true
}

func (p *packet) addQuestion(q dns.Question, proposed []dns.RR) bool {
	// A record without data is a few bytes longer than a question.
	if fits := p.fits(&dns.ANY{Hdr: dns.RR_Header{Name: q.Name}}) && p.fits(proposed...); !fits && len(p.Question) > 0 {
		return false
	}
	p.Question, p.Ns = append(p.Question, q), append(p.Ns, proposed...)
	return true
}

// addAnswer puts the additional records into the same packet, which simple clients rely on.
func (p *packet) addAnswer(r *record, additionals []*record) bool {
	first, extras := len(p.answers) == 0, p.extras
	if i := slices.Index(extras, r); i >= 0 {
		extras = slices.Delete(slices.Clone(extras), i, i+1)
	} else if slices.Contains(p.answers, r) {
		return true
	} else if !p.fits(r.rr) && !first {
		return false
	}
	for _, extra := range additionals {
		switch {
		case extra == r || slices.Contains(extras, extra) || slices.Contains(p.answers, extra):
		case p.fits(extra.rr):
			extras = append(extras, extra)
		case !first:
			return false
		}
	}
	p.answers, p.extras = append(p.answers, r), extras
	return true
}

// bytes returns nil for a packet that has nothing to say.
func (p *packet) bytes() []byte {
	if p.Response && len(p.answers) == 0 || !p.Response && len(p.Question) == 0 {
		return nil
	}
	p.Answer, p.Extra = p.dress(p.answers), p.dress(p.extras)
	message, _ := p.Pack() // nil if it fails, which records that were parsed or made here cannot cause
	return message
}

func (p *packet) dress(records []*record) []dns.RR {
	dressed := make([]dns.RR, len(records))
	for i, r := range records {
		dressed[i] = dns.Copy(r.rr)
		switch header := dressed[i].Header(); {
		case r.users == 0:
			header.Ttl = 0 // RFC 6762, section 10.1
		case p.legacy:
			header.Ttl = min(header.Ttl, legacyTTL)
		case r.unique:
			header.Class |= topBit
		}
	}
	return dressed
}
