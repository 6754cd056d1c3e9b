package dataset

import (
	"crypto/aes"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"unicode/utf8"

	cmac "github.com/chmike/cmac-go"

	"github.com/brd-mesh/brd/mac"
)

const (
	minPassphrase = 6
	maxPassphrase = 255
	pskcRounds    = 16384
)

// DerivePSKc turns a commissioner's passphrase into the PSKc of one network: PBKDF2 (RFC 8018,
// section 5.2) over AES-CMAC-PRF-128 (RFC 4615). The standard library's PBKDF2 takes only HMAC.
func DerivePSKc(passphrase, networkName string, extPANID [8]byte) (pskc mac.Key, err error) {
	if len(passphrase) < minPassphrase || len(passphrase) > maxPassphrase {
		return pskc, fmt.Errorf("passphrase: has %d bytes, and needs %d to %d", len(passphrase), minPassphrase, maxPassphrase)
	}
	if !utf8.ValidString(passphrase) {
		return pskc, errors.New("passphrase: is not UTF-8 text")
	}
	if err := checkName([]byte(networkName)); err != nil {
		return pskc, fmt.Errorf("%v: %w", NetworkName, err)
	}
	key := []byte(passphrase)
	if len(key) != aes.BlockSize {
		key = sum(newCMAC(make([]byte, aes.BlockSize)), key)
	}
	prf := newCMAC(key)
	block := binary.BigEndian.AppendUint32([]byte("Thread"+string(extPANID[:])+networkName), 1)
	for range pskcRounds {
		block = sum(prf, block)
		subtle.XORBytes(pskc[:], pskc[:], block)
	}
	return pskc, nil
}

func newCMAC(key []byte) hash.Hash {
	h, err := cmac.New(aes.NewCipher, key)
	if err != nil {
		panic(err) // only a key of the wrong size fails
	}
	return h
}

// sum overwrites message with its CMAC.
func sum(h hash.Hash, message []byte) []byte {
	h.Reset()
	h.Write(message)
	return h.Sum(message[:0])
}
