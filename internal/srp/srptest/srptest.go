// Package srptest makes SRP updates for tests.
package srptest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
)

// Client is a device. Its names are without a domain.
type Client struct {
	Key             *ecdsa.PrivateKey
	Host            string
	Addresses       []netip.Addr
	Lease, KeyLease uint32
}

// Service is one to register, such as "lamp._matter._tcp". Without a port it is one to remove.
type Service struct {
	Name          string
	Port          uint16
	TXT, Subtypes []string
}

// NewClient returns a client with a key of its own, and OpenThread's leases.
func NewClient(host string, addresses ...netip.Addr) *Client {
	return &Client{Key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), Host: host, Addresses: addresses, Lease: 7200, KeyLease: 1209600}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(fmt.Errorf("making an SRP update: %w", err))
	}
	return value
}

// Update returns a signed update.
func (c *Client) Update(id uint16, services ...Service) []byte {
	return c.Sign(c.Unsigned(id, services...))
}

// Unsigned returns an update for a test to spoil.
func (c *Client) Unsigned(id uint16, services ...Service) *dns.Msg {
	m := new(dns.Msg).SetUpdate(dnsmsg.Service)
	m.Id, m.Compress = id, true
	host := c.Host + "." + dnsmsg.Service
	describe := func(name string, records ...dns.RR) {
		m.Ns = append(append(m.Ns, &dns.ANY{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeANY, Class: dns.ClassANY}}), records...)
	}
	for _, s := range services {
		name := s.Name + "." + dnsmsg.Service
		pointer := &dns.PTR{Hdr: dnsmsg.Header(dnsmsg.Parent(name), dns.TypePTR, c.Lease), Ptr: name}
		if m.Ns = append(m.Ns, pointer); s.Port == 0 {
			pointer.Hdr.Class, pointer.Hdr.Ttl = dns.ClassNONE, 0
			describe(name)
			continue
		}
		for _, subtype := range s.Subtypes {
			m.Ns = append(m.Ns, &dns.PTR{Hdr: dnsmsg.Header(subtype+"._sub."+pointer.Hdr.Name, dns.TypePTR, c.Lease), Ptr: name})
		}
		describe(name, &dns.SRV{Hdr: dnsmsg.Header(name, dns.TypeSRV, c.Lease), Port: s.Port, Target: host},
			&dns.TXT{Hdr: dnsmsg.Header(name, dns.TypeTXT, c.Lease), Txt: s.TXT})
	}
	describe(host, append(dnsmsg.AddressRecords(host, c.Addresses), &dns.KEY{DNSKEY: dns.DNSKEY{
		Hdr: dnsmsg.Header(host, dns.TypeKEY, c.Lease), Flags: 513, Protocol: 3, Algorithm: dns.ECDSAP256SHA256,
		PublicKey: base64.StdEncoding.EncodeToString(must(c.Key.PublicKey.Bytes())[1:]),
	}})...)
	opt := m.SetEdns0(1232, false).IsEdns0()
	opt.Option = append(opt.Option, &dns.EDNS0_UL{Code: dns.EDNS0UL, Lease: c.Lease, KeyLease: c.KeyLease})
	return m
}

// Sign packs a message with a SIG(0) record. The library's own signer cannot compress.
func (c *Client) Sign(m *dns.Msg) []byte {
	sig := &dns.SIG{RRSIG: dns.RRSIG{
		Hdr:       dns.RR_Header{Name: ".", Rrtype: dns.TypeSIG, Class: dns.ClassANY},
		Algorithm: dns.ECDSAP256SHA256, SignerName: c.Host + "." + dnsmsg.Service,
	}}
	sum := sha256.Sum256(slices.Concat(dnsmsg.Data(sig), must(m.Pack())))
	r, s, err := ecdsa.Sign(rand.Reader, c.Key, sum[:])
	sig.Signature = base64.StdEncoding.EncodeToString(append(must(r, err).FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...))
	signed := m.Copy()
	signed.Extra = append(signed.Extra, sig)
	return must(signed.Pack())
}
