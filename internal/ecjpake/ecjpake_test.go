package ecjpake

import (
	"bytes"
	"crypto/elliptic"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"math/big"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// published returns the reference handshake of Mbed TLS, by the names in its file.
func published(t testing.TB) map[string][]byte {
	raw, err := os.ReadFile("testdata/handshake.json")
	var texts map[string]string
	if err == nil {
		err = json.Unmarshal(raw, &texts)
	}
	if err != nil {
		t.Fatal(err)
	}
	delete(texts, "source")
	values := map[string][]byte{}
	for name, text := range texts {
		values[name] = must(hex.DecodeString(text))
	}
	return values
}

// nonceOf works out the nonce of the proof at the start of b, as the reference lists only the private
// keys. It shares no arithmetic with the code under test.
func nonceOf(b, base []byte, private *big.Int, prover Role) (nonce, rest []byte) {
	public, commitment, end := b[1:66], b[67:132], 133+int(b[132])
	size := []byte{0, 0, 0, 65}
	digest := sha256.Sum256(slices.Concat(size, base, size, commitment, size, public, []byte{0, 0, 0, 6}, []byte(prover)))
	v := new(big.Int).Mul(private, new(big.Int).SetBytes(digest[:]))
	v.Add(v, new(big.Int).SetBytes(b[133:end])).Mod(v, elliptic.P256().Params().N)
	return v.FillBytes(make([]byte, 32)), b[end:]
}

// replay returns a party whose random source makes the choices that the reference's party made.
func replay(v map[string][]byte, role Role) *Party {
	first, second := v["x1"], v["x2"]
	if role == Server {
		first, second = v["x3"], v["x4"]
	}
	number := func(b []byte) *big.Int { return new(big.Int).SetBytes(b) }
	parse := func(b []byte) *point { return must(new(point).SetBytes(b[1:66])) }
	own, peer := v[string(role)+"_one"], v[string(role.other())+"_one"]
	nonce1, rest := nonceOf(own, generator.Bytes(), number(first), role)
	nonce2, _ := nonceOf(rest, generator.Bytes(), number(second), role)
	base := must(sum(parse(own), [2]*point{parse(peer), parse(peer[133+int(peer[132]):])}))
	nonce3, _ := nonceOf(bytes.TrimPrefix(v[string(role)+"_two"], namedCurve), base.Bytes(),
		new(big.Int).Mul(number(second), number(v["password"])), role)
	choices := slices.Concat(first, nonce1, second, nonce2, nonce3)
	return must(New(role, v["password"], func(b []byte) { choices = choices[copy(b, choices):] }))
}

func TestPublishedHandshake(t *testing.T) {
	v := published(t)
	for _, role := range []Role{Client, Server} {
		expect := func(name string, got []byte, err error) {
			if err != nil || !bytes.Equal(got, v[name]) {
				t.Fatalf("%s: %s is %x (%v), want %x", role, name, got, err, v[name])
			}
		}
		p, own, peer := replay(v, role), string(role), string(role.other())
		expect(own+"_one", p.RoundOne(), p.ReadRoundOne(v[peer+"_one"]))
		two, err := p.RoundTwo()
		expect(own+"_two", two, err)
		if err := p.ReadRoundTwo(v[peer+"_two"]); err != nil {
			t.Fatal(err)
		}
		secret, err := p.Secret()
		expect("premaster", secret, err)
	}
}

func TestEveryTamperedProofIsRejected(t *testing.T) {
	v := published(t)
	for _, role := range []Role{Client, Server} {
		p := replay(v, role)
		p.RoundOne()
		for i, read := range []func([]byte) error{p.ReadRoundOne, p.ReadRoundTwo} {
			round := []string{"_one", "_two"}[i]
			good := v[string(role.other())+round]
			bad := [][]byte{append(slices.Clone(good), 0), v[string(role)+round]} // too long; reflected
			for at := range good {
				flipped := slices.Clone(good)
				flipped[at] ^= 1 << (at % 8)
				bad = append(bad, flipped, good[:at])
			}
			// A flipped bit leaves the curve. These are sound points that the proof is not about.
			for at := range len(good) - pointSize {
				if good[at] == pointSize && good[at+1] == 4 {
					bad = append(bad, slices.Concat(good[:at+1], generator.Bytes(), good[at+1+pointSize:]),
						slices.Concat(good[:at], []byte{1, 0}, good[at+1+pointSize:]))
				}
			}
			for _, message := range bad {
				if read(message) == nil {
					t.Errorf("the %s accepted %x", role, message)
				}
			}
			if err := read(good); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func seeded(seed byte) func([]byte) {
	source := rand.NewChaCha8([32]byte{seed})
	return func(b []byte) { _, _ = source.Read(b) }
}

func agree(clientPassword, serverPassword []byte, random func([]byte)) bool {
	c, s := must(New(Client, clientPassword, random)), must(New(Server, serverPassword, random))
	must(0, s.ReadRoundOne(c.RoundOne()))
	must(0, c.ReadRoundOne(s.RoundOne()))
	must(0, c.ReadRoundTwo(must(s.RoundTwo())))
	must(0, s.ReadRoundTwo(must(c.RoundTwo())))
	return bytes.Equal(must(c.Secret()), must(s.Secret()))
}

func TestOnlyEqualPasswordsAgree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		passwords := rapid.SliceOfN(rapid.ByteMin(1), 1, 32)
		a, b, random := passwords.Draw(t, "a"), passwords.Draw(t, "b"), seeded(rapid.Byte().Draw(t, "seed"))
		if !agree(a, a, random) || agree(a, b, random) != bytes.Equal(a, b) {
			t.Fatal("the secrets do not follow the passwords")
		}
	})
}

func TestUselessPasswords(t *testing.T) {
	for _, password := range [][]byte{nil, make([]byte, 16), bytes.Repeat([]byte{1}, 33)} {
		if _, err := New(Client, password, seeded(0)); err == nil {
			t.Errorf("accepted %x", password)
		}
	}
}

func FuzzRounds(f *testing.F) {
	v := published(f)
	f.Add(v["server_one"], v["server_two"])
	f.Fuzz(func(t *testing.T, one, two []byte) {
		p := replay(v, Client)
		p.RoundOne()
		if p.ReadRoundOne(one) == nil && p.ReadRoundTwo(two) == nil && !bytes.Equal(must(p.Secret()), v["premaster"]) {
			t.Fatal("accepted forged proofs")
		}
	})
}

func BenchmarkExchange(b *testing.B) {
	random := seeded(1)
	for b.Loop() {
		agree([]byte("J01NME"), []byte("J01NME"), random)
	}
}
