package dnsmsg

import (
	"strings"
	"unicode/utf8"

	"github.com/miekg/dns"
)

// The domains of multicast DNS and of SRP (RFC 9665, section 3.1.2).
const (
	Local   = "local."
	Service = "default.service.arpa."
)

const (
	maxLabel = 63
	maxName  = 255
)

// Key returns the form in which equal names are equal strings.
func Key(name string) string { return strings.ToLower(name) }

// Label turns any text into one label, cut to fit so that suffix stays.
func Label(text, suffix string) string {
	for len(text)+len(suffix) > maxLabel && text != "" {
		_, size := utf8.DecodeLastRuneInString(text)
		text = text[:len(text)-size]
	}
	text += suffix
	name, _, _ := dns.UnpackDomainName(append(append([]byte{byte(len(text))}, text...), 0), 0) // it is well-formed
	return strings.TrimSuffix(name, ".")
}

// Texts returns a name's labels without escapes, or nil if it is no name.
func Texts(name string) (labels []string) {
	wire := Wire(name)
	for len(wire) > 1 {
		end := 1 + int(wire[0])
		labels, wire = append(labels, string(wire[1:end])), wire[end:]
	}
	return labels
}

// Wire returns a name as it is sent without compression, or nil if it is no name.
func Wire(name string) []byte {
	wire := make([]byte, maxName)
	end, err := dns.PackDomainName(dns.Fqdn(name), wire, 0, nil, false)
	if err != nil || end >= maxName && wire[maxName-1] != 0 {
		return nil
	}
	return wire[:end]
}

// Within returns the part of a name before a domain, without a final dot, if the name lies below it.
func Within(name, domain string) (relative string, ok bool) {
	cut := len(name) - len(domain)
	if cut < 2 || name[cut-1] != '.' || !strings.EqualFold(name[cut:], domain) {
		return "", false
	}
	relative = name[:cut-1]
	if escapes := len(relative) - len(strings.TrimRight(relative, `\`)); escapes%2 == 1 {
		return "", false // that dot is within a label
	}
	return relative, true
}

// Parent returns a name without its first label.
func Parent(name string) string {
	next, last := dns.NextLabel(name, 0)
	if last {
		return ""
	}
	return name[next:]
}
