package srp

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"math/big"
	"slices"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
)

// signedBy checks a message's SIG(0) (RFC 2931, section 3.1). The library's check does not serve, as
// Thread devices compress the signer's name and give no times. Times are ignored anyway: neither they
// nor a border router without a battery know the date.
func signedBy(key string, m *dnsmsg.Message, raw []byte) bool {
	const (
		fixedFields  = 18
		numberLen    = 32
		uncompressed = 4 // SEC 1, section 2.3.3
	)
	if len(m.Extra) == 0 {
		return false
	}
	sig, ok := m.Extra[len(m.Extra)-1].(*dns.SIG)
	if !ok || sig.TypeCovered != 0 || sig.Algorithm != dns.ECDSAP256SHA256 {
		return false
	}
	point, _ := base64.StdEncoding.DecodeString(key) // the library has encoded both
	signature, _ := base64.StdEncoding.DecodeString(sig.Signature)
	public, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), append([]byte{uncompressed}, point...))
	fields := dnsmsg.Data(sig)
	if err != nil || len(signature) != 2*numberLen || len(fields) < fixedFields {
		return false
	}
	unsigned := slices.Clone(raw[:m.LastRecord])
	binary.BigEndian.PutUint16(unsigned[10:], uint16(len(m.Extra)-1))
	r, s := new(big.Int).SetBytes(signature[:numberLen]), new(big.Int).SetBytes(signature[numberLen:])
	// The standard has the name in lower case, but most clients sign it as it is.
	return slices.ContainsFunc(slices.Compact([]string{sig.SignerName, dnsmsg.Key(sig.SignerName)}), func(signer string) bool {
		sum := sha256.Sum256(slices.Concat(fields[:fixedFields], dnsmsg.Wire(signer), unsigned))
		return ecdsa.Verify(public, sum[:], r, s)
	})
}
