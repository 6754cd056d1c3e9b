package dtls

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/pion/dtls/v3/pkg/crypto/ccm"
	"github.com/pion/dtls/v3/pkg/crypto/prf"

	"github.com/brd-mesh/brd/internal/ecjpake"
	"github.com/brd-mesh/brd/internal/wire"
)

const (
	version10 = 0xfeff
	version12 = 0xfefd

	contentChangeCipher = 20
	contentAlert        = 21
	contentHandshake    = 22
	contentData         = 23
)

// record is the unit of RFC 6347, section 4.1. Pion's type for it would link X.509 and every handshake
// message into the binary.
type record struct {
	kind           byte
	version, epoch uint16
	sequence       uint64
	payload        []byte
}

const sequenceBits = 48

func cutRecord(datagram []byte) (r record, rest []byte, ok bool) {
	in := wire.NewReader(datagram)
	r.kind, r.version = in.U8(), in.U16()
	number := in.U64()
	r.epoch, r.sequence = uint16(number>>sequenceBits), number&(1<<sequenceBits-1)
	r.payload = in.Bytes(int(in.U16()))
	return r, in.Rest(), in.Err() == nil && r.epoch <= 1 && (r.version == version12 || r.version == version10)
}

func (r record) number() []byte {
	return binary.BigEndian.AppendUint64(nil, uint64(r.epoch)<<sequenceBits|r.sequence)
}

func (r record) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(append(b, r.kind), r.version)
	return appendVector16(append(b, r.number()...), r.payload)
}

// additionalData is that of RFC 5246, section 6.2.3.3.
func (r record) additionalData(plainSize int) []byte {
	b := binary.BigEndian.AppendUint16(append(r.number(), r.kind), r.version)
	return binary.BigEndian.AppendUint16(b, uint16(plainSize))
}

// The sizes of AES_128_CCM_8 (RFC 6655, section 3).
const (
	keySize      = 16
	saltSize     = 4
	explicitSize = 8
	tagSize      = 8
)

type direction struct {
	aead cipher.AEAD
	salt []byte
}

// keys protect the records of epoch 1.
type keys struct {
	master  []byte
	out, in direction
	kek     [16]byte
	window  window
}

func deriveKeys(role ecjpake.Role, premaster, clientRandom, serverRandom []byte) *keys {
	k := &keys{master: expand(premaster, "master secret", slices.Concat(clientRandom, serverRandom), 48)}
	block := expand(k.master, "key expansion", slices.Concat(serverRandom, clientRandom), 2*(keySize+saltSize))
	digest := sha256.Sum256(block)
	k.kek = [16]byte(digest[:])
	r := wire.NewReader(block)
	k.out.aead, k.in.aead = newAEAD(r.Bytes(keySize)), newAEAD(r.Bytes(keySize))
	k.out.salt, k.in.salt = r.Bytes(saltSize), r.Bytes(saltSize)
	if role == ecjpake.Server {
		k.out, k.in = k.in, k.out
	}
	return k
}

func expand(secret []byte, label string, seed []byte, size int) []byte {
	return must(prf.PHash(secret, append([]byte(label), seed...), size, sha256.New))
}

func newAEAD(key []byte) cipher.AEAD {
	return must(ccm.NewCCM(must(aes.NewCipher(key)), tagSize, saltSize+explicitSize))
}

// must is for the calls that fail only on an argument of the wrong size.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (k *keys) seal(r record) []byte {
	return k.out.aead.Seal(r.number(), slices.Concat(k.out.salt, r.number()), r.payload, r.additionalData(len(r.payload)))
}

func (k *keys) open(r record) ([]byte, error) {
	size := len(r.payload) - explicitSize - tagSize
	if size < 0 {
		return nil, wire.ErrTruncated
	}
	return k.in.aead.Open(nil, slices.Concat(k.in.salt, r.payload[:explicitSize]), r.payload[explicitSize:], r.additionalData(size))
}

// window finds replayed records (RFC 6347, section 4.1.2.6). Bit n stands for the record n before the latest.
type window struct{ latest, bits uint64 }

func (w *window) seen(sequence uint64) bool {
	return sequence <= w.latest && (w.latest-sequence >= 64 || w.bits>>(w.latest-sequence)&1 == 1)
}

func (w *window) add(sequence uint64) {
	if sequence > w.latest {
		w.latest, w.bits = sequence, w.bits<<(sequence-w.latest)
	}
	w.bits |= 1 << (w.latest - sequence)
}
