package ecjpake

import (
	"bytes"
	"crypto/elliptic"
	"crypto/sha256"
	"encoding/binary"

	"filippo.io/bigmod"
	"filippo.io/nistec"

	"github.com/brd-mesh/brd/internal/wire"
)

type point = nistec.P256Point

const (
	scalarSize = 32
	pointSize  = 1 + 2*scalarSize // uncompressed
)

var (
	generator = nistec.NewP256Point().SetGenerator()
	order     = must(bigmod.NewModulus(elliptic.P256().Params().N.Bytes()))
)

// must is for the calls that fail only on an argument of the wrong size.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// reduce takes up to 32 bytes as a number modulo the order.
func reduce(b []byte) *bigmod.Nat {
	var padded [scalarSize]byte
	copy(padded[scalarSize-len(b):], b)
	return must(bigmod.NewNat().SetOverflowingBytes(padded[:], order))
}

func product(a, b *bigmod.Nat) *bigmod.Nat {
	return bigmod.NewNat().ExpandFor(order).Add(a, order).Mul(b, order)
}

func multiply(base *point, scalar *bigmod.Nat) *point {
	if base == generator {
		return must(nistec.NewP256Point().ScalarBaseMult(scalar.Bytes(order)))
	}
	return must(nistec.NewP256Point().ScalarMult(base, scalar.Bytes(order)))
}

// randomScalar draws until the number is in range, which tells nothing about the one it returns.
func (p *Party) randomScalar() *bigmod.Nat {
	for {
		var b [scalarSize]byte
		p.random(b[:])
		if n, err := bigmod.NewNat().SetBytes(b[:], order); err == nil && n.IsZero() == 0 {
			return n
		}
	}
}

// challenge is the hash of a Schnorr proof (RFC 8235, section 3.3).
func challenge(base, commitment, public *point, prover Role) *bigmod.Nat {
	var text []byte
	for _, item := range [][]byte{base.Bytes(), commitment.Bytes(), public.Bytes(), []byte(prover)} {
		text = append(binary.BigEndian.AppendUint32(text, uint32(len(item))), item...)
	}
	digest := sha256.Sum256(text)
	return reduce(digest[:])
}

// appendProvenKey adds a public key, and a proof of knowing its private key (RFC 8235, section 3.2).
func (p *Party) appendProvenKey(b []byte, base *point, private *bigmod.Nat) ([]byte, *point) {
	nonce := p.randomScalar()
	public, commitment := multiply(base, private), multiply(base, nonce)
	response := nonce.Sub(product(private, challenge(base, commitment, public, p.role)), order)
	for _, item := range [][]byte{public.Bytes(), commitment.Bytes(), bytes.TrimLeft(response.Bytes(order), "\x00")} {
		b = append(append(b, byte(len(item))), item...)
	}
	return b, public
}

func readProvenKey(r *wire.Reader, base *point, prover Role) (*point, error) {
	public, commitment := readPoint(r), readPoint(r)
	raw := r.Bytes(int(r.U8()))
	if public == nil || commitment == nil || len(raw) == 0 || len(raw) > scalarSize {
		return nil, errMalformed
	}
	response, err := bigmod.NewNat().SetBytes(raw, order)
	if err != nil {
		return nil, errMalformed
	}
	expected := multiply(public, challenge(base, commitment, public, prover))
	if expected.Add(expected, multiply(base, response)).Equal(commitment) != 1 {
		return nil, errProof
	}
	return public, nil
}

// readPoint returns nil for what is not on the curve. The size rules out the point at infinity.
func readPoint(r *wire.Reader) *point {
	b := r.Bytes(int(r.U8()))
	if len(b) != pointSize {
		return nil
	}
	p, _ := nistec.NewP256Point().SetBytes(b)
	return p
}
