package srp

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
)

// The bounds of a lease, in seconds. The first two are those of other Thread border routers.
const (
	minLease    = 30
	maxLease    = 27 * 60 * 60
	maxKeyLease = 14 * 24 * 60 * 60 // RFC 9665, section 5.1
)

const (
	maxAddresses = 16
	maxSubtypes  = 32
)

// refusal is an update's fault, with the DNS code that tells the client.
type refusal struct {
	code  int
	cause string
}

func refuse(code int, format string, args ...any) *refusal {
	return &refusal{code: code, cause: fmt.Sprintf(format, args...)}
}

// update is a well-formed SRP Update (RFC 9665, section 3.3). Its names are in the local domain.
type update struct {
	host      string
	key       string
	addresses []netip.Addr
	added     []dnsmsg.Instance
	removed   []string
	// lease and keyLease are as granted.
	lease, keyLease uint32
	// shortLease says that the client gave one lease for both, and so expects one (RFC 9664, section 4).
	shortLease bool
}

// description is all that an update says of one name.
type description struct {
	name      string
	cleared   bool
	keys      []*dns.KEY
	addresses []netip.Addr
	locations []*dns.SRV
	texts     [][]string
	// pointed and unpointed say that a pointer to it is added, and that the one from its type is deleted.
	pointed, unpointed bool
	subtypes           []string
}

type descriptions []*description

func (l *descriptions) of(name string) *description {
	i := slices.IndexFunc(*l, func(d *description) bool { return strings.EqualFold(d.name, name) })
	if i < 0 {
		i, *l = len(*l), append(*l, &description{name: name})
	}
	return (*l)[i]
}

// parseUpdate checks all but the signature.
func parseUpdate(m *dnsmsg.Message) (*update, *refusal) {
	switch {
	case m.Unreadable > 0 || len(m.Question) != 1 || m.Question[0].Qtype != dns.TypeSOA: // RFC 2136, section 3.1.1
		return nil, refuse(dns.RcodeFormatError, "it is malformed")
	case dnsmsg.Key(m.Question[0].Name) != dnsmsg.Service || m.Question[0].Qclass != dns.ClassINET:
		return nil, refuse(dns.RcodeNotAuth, "its zone is not %s", dnsmsg.Service)
	case len(m.Answer) > 0:
		return nil, refuse(dns.RcodeRefused, "it has prerequisites")
	}
	u := &update{}
	if !u.readLease(m.IsEdns0()) {
		return nil, refuse(dns.RcodeRefused, "it asks for no lease, or for a longer one than its key's")
	}
	var all descriptions
	for _, rr := range m.Ns {
		if bad := all.add(rr); bad != nil {
			return nil, bad
		}
	}
	hosts := slices.DeleteFunc(slices.Clone(all), func(d *description) bool { return isInstance(d.name) })
	if len(hosts) != 1 {
		return nil, refuse(dns.RcodeRefused, "it describes %d hosts", len(hosts))
	}
	bad := u.readHost(hosts[0])
	for _, d := range all {
		if d != hosts[0] && bad == nil {
			bad = u.readService(d)
		}
	}
	return u, bad
}

func (u *update) readLease(opt *dns.OPT) bool {
	if opt == nil {
		return false
	}
	for _, option := range opt.Option {
		if asked, ok := option.(*dns.EDNS0_UL); ok {
			if u.shortLease = asked.KeyLease == 0 && asked.Lease > 0; u.shortLease {
				u.lease = grant(asked.Lease, maxLease)
				u.keyLease = u.lease
				return true
			}
			u.lease, u.keyLease = grant(asked.Lease, maxLease), grant(asked.KeyLease, maxKeyLease)
			return asked.Lease <= asked.KeyLease
		}
	}
	return false
}

func grant(asked, longest uint32) uint32 {
	if asked == 0 {
		return 0
	}
	return min(max(asked, minLease), longest)
}

// localName refuses what other hosts' browsers could not show as text (RFC 6763, section 4.1.1).
func localName(name string) (string, *refusal) {
	relative, ok := dnsmsg.Within(name, dnsmsg.Service)
	if !ok {
		return "", refuse(dns.RcodeNotZone, "%s is outside its zone", name)
	}
	for _, label := range dnsmsg.Texts(relative) {
		if !utf8.ValidString(label) || strings.ContainsFunc(label, unicode.IsControl) {
			return "", refuse(dns.RcodeRefused, "%s is not printable text", name)
		}
	}
	return relative + "." + dnsmsg.Local, nil
}

func (l *descriptions) add(rr dns.RR) *refusal {
	header := rr.Header()
	name, bad := localName(header.Name)
	if bad != nil {
		return bad
	}
	if pointer, ok := rr.(*dns.PTR); ok {
		return l.addPointer(name, pointer)
	}
	d := l.of(name)
	if header.Class == dns.ClassANY && header.Rrtype == dns.TypeANY && header.Ttl == 0 && header.Rdlength == 0 {
		d.cleared = true // RFC 2136, section 2.5.3
		return nil
	}
	if header.Class != dns.ClassINET {
		return refuse(dns.RcodeRefused, "it deletes a part of %s", header.Name)
	}
	switch rr := rr.(type) {
	case *dns.A, *dns.AAAA:
		address, _ := dnsmsg.Address(rr)
		d.addresses = append(d.addresses, address)
	case *dns.KEY:
		d.keys = append(d.keys, rr)
	case *dns.SRV:
		d.locations = append(d.locations, rr)
	case *dns.TXT:
		d.texts = append(d.texts, rr.Txt)
	default:
		return refuse(dns.RcodeRefused, "it has a record of type %d", header.Rrtype)
	}
	return nil
}

func (l *descriptions) addPointer(from string, rr *dns.PTR) *refusal {
	instance, bad := localName(rr.Ptr)
	if bad != nil {
		return bad
	}
	kind := dnsmsg.Parent(instance)
	fromType, fromSubtype := strings.EqualFold(from, kind), strings.EqualFold(dnsmsg.Parent(from), "_sub."+kind)
	if !isInstance(instance) || !fromType && !fromSubtype {
		return refuse(dns.RcodeRefused, "%s is no service of the type %s", rr.Ptr, rr.Hdr.Name)
	}
	switch d := l.of(instance); rr.Hdr.Class {
	case dns.ClassINET:
		if d.pointed = true; fromSubtype {
			d.subtypes = append(d.subtypes, from[:len(from)-len(dnsmsg.Parent(from))-1])
		}
	case dns.ClassNONE: // a subtype needs no deleting, as each update lists all that remain
		d.unpointed = d.unpointed || fromType
	default:
		return refuse(dns.RcodeRefused, "it deletes all of %s", rr.Hdr.Name)
	}
	return nil
}

// isInstance reports whether a local name has the form Instance._type._tcp (RFC 6763, section 7).
func isInstance(name string) bool {
	labels := dnsmsg.Texts(dnsmsg.Key(name))
	return len(labels) == 4 && strings.HasPrefix(labels[1], "_") && (labels[2] == "_tcp" || labels[2] == "_udp") &&
		labels[1] != "_dns-sd" // under which the link lists its types and domains
}

func (u *update) readHost(d *description) *refusal {
	u.host = d.name
	switch {
	case !d.cleared || len(d.keys) != 1 || d.locations != nil || d.texts != nil:
		return refuse(dns.RcodeRefused, "%s is not described as a host with one key", d.name)
	case slices.ContainsFunc(dnsmsg.Texts(d.name), func(label string) bool { return strings.HasPrefix(label, "_") }):
		return refuse(dns.RcodeRefused, "%s is the name of a service type, not of a host", d.name)
	case d.keys[0].Algorithm != dns.ECDSAP256SHA256:
		return refuse(dns.RcodeRefused, "its key is not for ECDSA P-256")
	case len(d.addresses) == 0 && u.lease > 0:
		return refuse(dns.RcodeRefused, "%s has no address", d.name)
	case len(d.addresses) > maxAddresses:
		return refuse(dns.RcodeRefused, "%s has more than %d addresses", d.name, maxAddresses)
	}
	u.key = d.keys[0].PublicKey
	u.addresses = slices.DeleteFunc(d.addresses, func(a netip.Addr) bool { return !a.Unmap().Is6() || !a.IsGlobalUnicast() })
	slices.SortFunc(u.addresses, netip.Addr.Compare)
	u.addresses = slices.Compact(u.addresses)
	return nil
}

func (u *update) readService(d *description) *refusal {
	switch {
	case !d.cleared || d.addresses != nil:
		return refuse(dns.RcodeRefused, "%s is not described as a service", d.name)
	case slices.ContainsFunc(d.keys, func(key *dns.KEY) bool { return key.PublicKey != u.key }):
		return refuse(dns.RcodeRefused, "%s has another key than its host", d.name)
	case d.locations == nil && d.texts == nil && !d.pointed:
		u.removed = append(u.removed, d.name)
		return nil
	case len(d.locations) != 1 || d.texts == nil || d.unpointed && !d.pointed:
		return refuse(dns.RcodeRefused, "%s needs one SRV record, a TXT record and a pointer", d.name)
	case len(d.subtypes) > maxSubtypes:
		return refuse(dns.RcodeRefused, "%s has more than %d subtypes", d.name, maxSubtypes)
	}
	location := d.locations[0]
	if target, _ := localName(location.Target); !strings.EqualFold(target, u.host) {
		return refuse(dns.RcodeRefused, "%s is on another host", d.name)
	}
	slices.Sort(d.subtypes)
	u.added = append(u.added, dnsmsg.Instance{
		Name: d.name, Host: u.host, Port: location.Port, Priority: location.Priority, Weight: location.Weight,
		TXT: slices.Concat(d.texts...), Subtypes: slices.Compact(d.subtypes),
	})
	return nil
}

// names lists the host, and the services that the update touches.
func (u *update) names() []string {
	names := append([]string{u.host}, u.removed...)
	for _, s := range u.added {
		names = append(names, s.Name)
	}
	return names
}
