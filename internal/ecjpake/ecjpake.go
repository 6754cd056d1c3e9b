// Package ecjpake agrees on a secret with a peer that knows the same password: J-PAKE (RFC 8236) on
// P-256 with SHA-256, in the encoding of draft-cragie-tls-ecjpake-01, which Thread uses.
//
// Whatever depends on the password or on a private key takes constant time. No method does more than
// four scalar multiplications.
package ecjpake

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	"filippo.io/bigmod"
	"filippo.io/nistec"

	"github.com/brd-mesh/brd/internal/wire"
)

// Role is a party's side. It is also the name to which the party's proofs are bound.
type Role string

// The two sides.
const (
	Client Role = "client"
	Server Role = "server"
)

func (r Role) other() Role {
	if r == Client {
		return Server
	}
	return Client
}

// namedCurve opens the server's second round: secp256r1 (RFC 8422, section 5.4).
var namedCurve = []byte{3, 0, 23}

var (
	errMalformed = errors.New("ecjpake: malformed message")
	errProof     = errors.New("ecjpake: the proof is wrong")
	errIdentity  = errors.New("ecjpake: the keys add up to the point at infinity")
)

// Party is one side of one exchange. Round one must be written and read before round two, and round two
// read before Secret. After an error it is of no further use.
type Party struct {
	role     Role
	random   func([]byte)
	password *bigmod.Nat

	private   *bigmod.Nat // the second key of round one
	own, peer [2]*point
	peerFinal *point
}

// New begins an exchange. The function random fills its argument from a cryptographic source.
func New(role Role, password []byte, random func([]byte)) (*Party, error) {
	if len(password) > scalarSize {
		return nil, fmt.Errorf("ecjpake: the password has more than %d bytes", scalarSize)
	}
	s := reduce(password)
	if s.IsZero() == 1 {
		return nil, errors.New("ecjpake: the password is empty or all zeros")
	}
	return &Party{role: role, random: random, password: s}, nil
}

// RoundOne returns two new public keys with their proofs (RFC 8236, section 3.2).
func (p *Party) RoundOne() (message []byte) {
	for i := range p.own {
		p.private = p.randomScalar()
		message, p.own[i] = p.appendProvenKey(message, generator, p.private)
	}
	return message
}

// ReadRoundOne checks the peer's first message.
func (p *Party) ReadRoundOne(message []byte) (err error) {
	r := wire.NewReader(message)
	for i := range p.peer {
		if p.peer[i], err = readProvenKey(&r, generator, p.role.other()); err != nil {
			return err
		}
	}
	return atEnd(&r)
}

// RoundTwo returns the key that depends on the password, with its proof.
func (p *Party) RoundTwo() (message []byte, err error) {
	base, err := sum(p.own[0], p.peer)
	if err != nil {
		return nil, err
	}
	if p.role == Server {
		message = bytes.Clone(namedCurve)
	}
	message, _ = p.appendProvenKey(message, base, product(p.private, p.password))
	return message, nil
}

// ReadRoundTwo checks the peer's second message. A wrong password passes: it gives another Secret.
func (p *Party) ReadRoundTwo(message []byte) error {
	base, err := sum(p.peer[0], p.own)
	if err != nil {
		return err
	}
	r := wire.NewReader(message)
	if p.role == Client && !bytes.Equal(r.Bytes(len(namedCurve)), namedCurve) {
		return errMalformed
	}
	if p.peerFinal, err = readProvenKey(&r, base, p.role.other()); err != nil {
		return err
	}
	return atEnd(&r)
}

// Secret returns the premaster secret.
func (p *Party) Secret() ([]byte, error) {
	k := multiply(p.peer[1], product(p.private, p.password))
	k.Add(p.peerFinal, k.Negate(k))
	x, err := multiply(k, p.private).BytesX()
	if err != nil {
		return nil, errIdentity
	}
	secret := sha256.Sum256(x)
	return secret[:], nil
}

func sum(first *point, others [2]*point) (*point, error) {
	total := nistec.NewP256Point().Add(first, others[0])
	if total.Add(total, others[1]).IsInfinity() == 1 {
		return nil, errIdentity
	}
	return total, nil
}

func atEnd(r *wire.Reader) error {
	if r.Len() > 0 {
		return errMalformed
	}
	return nil
}
