package lwmesh

import (
	"crypto/aes"
	"crypto/subtle"
	"encoding/binary"
	"slices"

	"golang.org/x/crypto/xtea" //nolint:staticcheck // weak, but deployed nodes use it

	"github.com/brd-mesh/brd/mac"
)

// Cipher is the block function that a network's nodes were built with. Nothing in a frame tells which.
type Cipher uint8

// The ciphers.
const (
	AES Cipher = iota
	// XTEAA is the XTEA of version 1.0.0 and of Microchip's ASF edition.
	XTEAA
	// XTEAB is the XTEA of the standalone version 1.2.1, which leaves 6 bytes of each 16 readable.
	XTEAB
)

func (c Cipher) String() string { return [...]string{"aes", "xtea-a", "xtea-b"}[c] }

// blockFunction encrypts 16 bytes in place.
type blockFunction func(state *[16]byte)

func newBlockFunction(cipher Cipher, key mac.Key) blockFunction {
	// Neither constructor can fail for a key of 16 bytes.
	if cipher == AES {
		block, _ := aes.NewCipher(key[:])
		return func(s *[16]byte) { block.Encrypt(s[:], s[:]) }
	}
	block, _ := xtea.NewCipher(swapWords(key[:]))
	encrypt := func(b []byte) {
		block.Encrypt(b, swapWords(b))
		swapWords(b)
	}
	// Both chain the first result into a second block, at 2 words; variant B counts bytes for words.
	step := 8
	if cipher == XTEAB {
		step = 2
	}
	return func(s *[16]byte) {
		encrypt(s[:8])
		subtle.XORBytes(s[step:2*step], s[step:2*step], s[:step])
		encrypt(s[step : step+8])
	}
}

// swapWords turns the nodes' little-endian words, in place, into those that the library reads.
func swapWords(b []byte) []byte {
	for word := range slices.Chunk(b, 4) {
		slices.Reverse(word)
	}
	return b
}

// crypt runs the cipher feedback over data in place, and returns the MIC.
func (encrypt blockFunction) crypt(f *frame, data []byte, decrypt bool) (mic [micLen]byte) {
	state := [16]byte{0: f.sequence, 4: f.dstEndpoint, 8: f.srcEndpoint, 12: f.control}
	binary.LittleEndian.PutUint16(state[6:], f.dst)
	binary.LittleEndian.PutUint16(state[10:], f.src)
	binary.LittleEndian.PutUint16(state[14:], uint16(f.pan))
	for first := true; first || len(data) > 0; first = false {
		encrypt(&state)
		piece := data[:min(len(data), len(state))]
		for i, in := range piece {
			if piece[i] ^= state[i]; decrypt {
				state[i] = in
			} else {
				state[i] = piece[i]
			}
		}
		data = data[len(piece):]
	}
	for i, b := range state {
		mic[i%micLen] ^= b
	}
	return mic
}

// seal encrypts the payload in place, and appends the MIC.
func (encrypt blockFunction) seal(f *frame) {
	mic := encrypt.crypt(f, f.payload, false)
	f.payload = append(f.payload, mic[:]...)
}

// open decrypts in place. The MIC catches a wrong key, but not a forger: see docs/lwmesh.md.
func (encrypt blockFunction) open(f *frame) bool {
	end := len(f.payload) - micLen
	mic := encrypt.crypt(f, f.payload[:end], true)
	ok := subtle.ConstantTimeCompare(mic[:], f.payload[end:]) == 1
	f.payload = f.payload[:end]
	return ok
}
