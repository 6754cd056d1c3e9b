package mac

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
)

// The flags of CCM*'s blocks (annex B.4.1).
const (
	ccmTwoByteLength = 1
	ccmMICSizeShift  = 3
	ccmHasHeader     = 1 << 6
)

// Nonce holds the parts of a CCM* nonce (section 9.3.2.2). None may be sealed twice with one key.
type Nonce struct {
	Sender  ExtAddr
	Counter uint32
	// Level is the security level. It also selects encryption and the size of the MIC.
	Level uint8
}

// CCM is AES-CCM* (annex B) for messages under 65,280 bytes. Unlike plain CCM it has levels without
// encryption or without a MIC. It works in place, and is not safe for concurrent use.
type CCM struct {
	cipher       cipher.Block
	micSizeShift int
	// These live here because whatever is passed to an interface would be allocated.
	sum, keystream [aes.BlockSize]byte
	summed         int // bytes added to sum since it was last encrypted
}

// NewCCM returns the cipher for a key.
func NewCCM(key Key) *CCM {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // AES refuses only a key of the wrong size
	}
	return &CCM{cipher: block, micSizeShift: ccmMICSizeShift}
}

// newRIOTCCM returns RIOT's variant, which puts the size of the MIC in the lowest bits of the first
// block's flags. The ciphertext is the standard's, but no MIC is.
func newRIOTCCM(key Key) *CCM {
	c := NewCCM(key)
	c.micSizeShift = 0
	return c
}

// Seal encrypts payload, if the level does, and writes MICSize bytes to mic that authenticate it and
// header.
func (c *CCM) Seal(n Nonce, header, payload, mic []byte) {
	copy(mic[:MICSize(n.Level)], c.mic(n, header, payload))
	c.crypt(n, payload)
}

// Open undoes Seal, and reports whether mic is right. If it is not, payload stays as it was.
func (c *CCM) Open(n Nonce, header, payload, mic []byte) bool {
	c.crypt(n, payload)
	if subtle.ConstantTimeCompare(mic, c.mic(n, header, payload)) == 1 {
		return true
	}
	c.crypt(n, payload)
	return false
}

func (c *CCM) crypt(n Nonce, payload []byte) {
	if !encrypts(n.Level) {
		return
	}
	for block := 1; len(payload) > 0; block++ {
		c.encryptNonce(&c.keystream, ccmTwoByteLength, n, block)
		payload = payload[subtle.XORBytes(payload, payload, c.keystream[:]):]
	}
}

// mic returns the encrypted CBC-MAC, which is valid until the next call.
func (c *CCM) mic(n Nonce, header, payload []byte) []byte {
	size := MICSize(n.Level)
	if size == 0 {
		return nil
	}
	var clearPayload []byte
	if !encrypts(n.Level) {
		clearPayload, payload = payload, nil
	}
	headerSize := len(header) + len(clearPayload)
	flags := (size-2)/2<<c.micSizeShift | ccmTwoByteLength
	if headerSize > 0 {
		flags |= ccmHasHeader
	}
	c.encryptNonce(&c.sum, byte(flags), n, len(payload))
	if headerSize > 0 {
		c.add([]byte{byte(headerSize >> 8), byte(headerSize)})
		c.add(header)
		c.add(clearPayload)
		c.endBlock()
	}
	c.add(payload)
	c.endBlock()
	c.encryptNonce(&c.keystream, ccmTwoByteLength, n, 0)
	subtle.XORBytes(c.sum[:], c.sum[:], c.keystream[:])
	return c.sum[:size]
}

func (c *CCM) encryptNonce(block *[aes.BlockSize]byte, flags byte, n Nonce, number int) {
	block[0] = flags
	copy(block[1:], n.Sender[:])
	binary.BigEndian.PutUint32(block[9:], n.Counter)
	block[13] = n.Level
	binary.BigEndian.PutUint16(block[14:], uint16(number))
	c.cipher.Encrypt(block[:], block[:])
}

func (c *CCM) add(data []byte) {
	for len(data) > 0 {
		free := c.sum[c.summed:]
		n := subtle.XORBytes(free, free, data)
		data = data[n:]
		if c.summed += n; c.summed == aes.BlockSize {
			c.endBlock()
		}
	}
}

// endBlock pads a block that was begun with zeros.
func (c *CCM) endBlock() {
	if c.summed > 0 {
		c.cipher.Encrypt(c.sum[:], c.sum[:])
		c.summed = 0
	}
}
