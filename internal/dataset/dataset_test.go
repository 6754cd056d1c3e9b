package dataset

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// What OpenThread printed for `dataset init new`, with its key and PSKc.
const (
	recordedKey  = "3cd4f326116c15e0a0c3ef3869aae412"
	recordedPSKc = "d8d7a73df479afaf953dd50d2a41cd82"
	recorded     = "0e080000000000010000000300000b4a0300001135060004001fffe00208fc755474a843b8630708fd6a9c9fcc8240680510" +
		recordedKey + "030f4f70656e5468726561642d36366436010266d60410" + recordedPSKc + "0c0402a0f7f8"
)

func mustParse(t *testing.T, text string) Dataset {
	t.Helper()
	d, err := ParseHex(text)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestFieldsAreThoseThatOpenThreadShows(t *testing.T) {
	d := mustParse(t, recorded)
	want := `{active timestamp 1, channel 11, wake-up channel 17, channel mask 11-26, extended PAN ID fc755474a843b863, ` +
		`mesh-local prefix fd6a:9c9f:cc82:4068::/64, network key [redacted], network name "OpenThread-66d6", PAN ID 0x66d6, ` +
		`PSKc [redacted], security policy 672h obtain-network-key native-commissioning routers external-commissioning toble-link}`
	if d.String() != want {
		t.Errorf("got  %v\nwant %s", d, want)
	}
	key, pskc := d.NetworkKey(), d.PSKc()
	if hex.EncodeToString(key[:]) != recordedKey || hex.EncodeToString(pskc[:]) != recordedPSKc || d.ChannelMask() != 0x07fff800 {
		t.Errorf("key %x, PSKc %x, mask %x", key[:], pskc[:], d.ChannelMask())
	}
	if err := d.CheckActive(); err != nil {
		t.Error(err)
	}
}

func TestSettersWriteWhatOpenThreadWrites(t *testing.T) {
	from := mustParse(t, recorded)
	d := Dataset{}.WithActiveTimestamp(NewTimestamp(1, 0, false)).WithChannel(11).With(WakeupChannel, []byte{0, 0, 17}).
		WithChannelMask(AllChannels).WithExtPANID(from.ExtPANID()).WithMeshLocalPrefix(netip.MustParsePrefix("fd6a:9c9f:cc82:4068::/64")).
		WithNetworkKey(from.NetworkKey()).WithNetworkName("OpenThread-66d6").WithPANID(0x66d6).WithPSKc(from.PSKc()).WithPolicy(from.Policy())
	if d.Hex() != recorded {
		t.Errorf("got  %s\nwant %s", d.Hex(), recorded)
	}
	// `dataset securitypolicy 100 ncCeR 5`
	policy := Policy{RotationHours: 100, NativeCommissioning: true, ExternalCommissioning: true, CommercialCommissioning: true,
		AutonomousEnrollment: true, NonCCMRouters: true, RoutingVersionThreshold: 5}
	if d := (Dataset{}).WithPolicy(policy); d.Hex() != "0c040064513d" || d.Policy() != policy {
		t.Errorf("policy %s, %+v", d.Hex(), d.Policy())
	}
	if d := (Dataset{}).WithDelay(5 * time.Minute); d.Hex() != "3404000493e0" || d.Delay() != 5*time.Minute {
		t.Errorf("delay %s", d.Hex())
	}
}

func TestPolicyOfThread11HasDefaultsForTheSecondByte(t *testing.T) {
	if got, want := mustParse(t, "0c0302a0ff").Policy(), mustParse(t, recorded).Policy(); got != want {
		t.Errorf("got %+v", got)
	}
}

func TestMergeKeepsOrderAndUnknownTLVs(t *testing.T) {
	d := mustParse(t, "c802beef 000300000b 030161")
	merged := d.Merge(mustParse(t, "c900 03026262 000300000c"))
	if got := merged.Hex(); got != "c802beef000300000c03026262c900" || d.Channel() != 11 {
		t.Errorf("got %s from %v", got, d)
	}
	if got := d.Changes(merged); !slices.Equal(got, []Type{Channel, NetworkName, 0xc9}) {
		t.Errorf("changes: %v", got)
	}
	if !d.Equal(mustParse(t, "030161 c802beef 000300000b")) || d.Equal(merged) || d.Equal(d.Without(Channel)) {
		t.Error("Equal must ignore the order, and nothing else")
	}
}

func TestPSKcIsThatOfOpenThread(t *testing.T) {
	d := mustParse(t, recorded)
	for passphrase, want := range map[string]string{
		"J01NME":                        "f1b726677c23ae625406231f8d9d354f",
		"sixteen-bytes-ok":              "839f0b54066b358f387c78abab287fa6",
		"Küchenpasswort-das-länger-ist": "aed15b98a99193d43b92a9645c014b42",
	} {
		if pskc, err := DerivePSKc(passphrase, d.NetworkName(), d.ExtPANID()); err != nil || hex.EncodeToString(pskc[:]) != want {
			t.Errorf("%s: %x, %v", passphrase, pskc[:], err)
		}
	}
	for _, wrong := range []string{"short", strings.Repeat("x", 256), "caf\xe9 au lait"} {
		if _, err := DerivePSKc(wrong, "name", d.ExtPANID()); err == nil {
			t.Errorf("%q was taken", wrong)
		}
	}
}

func TestHexAsPeoplePasteIt(t *testing.T) {
	pairs := strings.TrimSpace(fmt.Sprintf("% x", mustParse(t, recorded).Bytes()))
	for _, text := range []string{
		strings.ToUpper(recorded), "0x" + recorded, `"` + recorded + `"`, "“" + recorded + "”", "\ufeff" + recorded + "\u200b",
		recorded + "\r\nDone\r\n", recorded + " Done", "hex:" + recorded, recorded[:81] + "\n" + recorded[81:],
		"> dataset active -x\n" + recorded + "\nDone\n> ", "pi@host:~ $ sudo ot-ctl dataset active -x\n" + recorded + "\nDone\npi@host:~ $ ",
		"dataset set active " + recorded, "Active dataset TLVs: " + recorded,
		pairs, strings.ReplaceAll(pairs, " ", ":"), "0x" + strings.ReplaceAll(pairs, " ", ", 0x"),
	} {
		if d, err := ParseHex(text); err != nil || d.Hex() != recorded {
			t.Errorf("%q: %v, %v", text, d, err)
		}
	}
}

func TestErrorsNameTheFieldAndNoSecret(t *testing.T) {
	edit := func(old, replacement string) string { return strings.Replace(recorded, old, replacement, 1) }
	for text, want := range map[string]string{
		"Done":                             "the dataset is empty",
		recordedKey:                        "look like a network key",
		recorded[1:]:                       "odd number",
		edit("0e08", "oe08"):               "character 1 ",
		"Active Timestamp: 1\nChannel: 11": "not a hex digit",
		recorded[:110]:                     "network key: the dataset ends in the middle",
		recorded + "\n" + recorded:         "active timestamp: given twice",
		recorded + "c8ff" + strings.Repeat("00", 255):      "Thread allows 254",
		strings.Repeat(recorded, 20):                       "far longer",
		edit("000300000b", "000300001b"):                   "channel: 27 is not from 11 to 26",
		edit("000300000b", "000300010b"):                   "channel: 267 is not",
		edit("000300000b", "0003020005"):                   "channel: is on channel page 2",
		edit("010266d6", "0102ffff"):                       "PAN ID: 0xffff",
		edit("0510"+recordedKey, "0502abcd"):               "network key: has 2 bytes, and needs 16",
		edit("030f4f", "030f1b"):                           "network name: has a control character",
		edit("030f4f", "030fff"):                           "network name: is not UTF-8",
		edit("030f4f", "03114f4f4f"):                       "network name: has 17 bytes",
		edit("0708fd6a", "0708ff02"):                       "mesh-local prefix: is a multicast",
		edit("35060004001fffe0", "35050003001fff"):         "channel mask: has 3 bytes",
		edit("0000000000010000", "ffffffffffffffff"):       "active timestamp: has all bits set",
		edit("0410"+recordedPSKc+"0c0402a0f7f8", ""):       "PSKc, security policy: missing",
		recorded + "33080000000000010000" + "3404000493e0": "belong in a pending dataset",
	} {
		d, err := ParseHex(text)
		if err = cmp.Or(err, d.CheckActive()); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), recordedKey[:6]) {
			t.Errorf("%.60q: got %v, want %s", text, err, want)
		}
	}
}

func TestSecretsNeverPrintByAccident(t *testing.T) {
	d := mustParse(t, recorded+"c810"+recordedKey)
	var out bytes.Buffer
	for _, value := range []any{d, &d, Set{Active: d}, struct{ private Dataset }{d}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
			fmt.Fprintf(&out, verb, value)
		}
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "d", value)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "d", value)
		_ = json.NewEncoder(&out).Encode(value)
	}
	for _, secret := range [][]byte{d.Value(NetworkKey), d.Value(PSKc)} {
		for _, form := range []string{"%x", "%s", "%q", "%d"} {
			if text := fmt.Sprintf(form, secret); strings.Contains(out.String(), text[1:len(text)-1]) {
				t.Errorf("a secret shows as %s", form)
			}
		}
	}
}

func TestTimestampOrder(t *testing.T) {
	ascending := []Timestamp{{}, NewTimestamp(0, 0, false), NewTimestamp(0, 0, true), NewTimestamp(0, 1, false),
		NewTimestamp(0, 32767, true), NewTimestamp(1, 0, false), NewTimestamp(1<<48-1, 0, false)}
	random := rand.New(rand.NewPCG(1, 2))
	for i, a := range ascending {
		for j, b := range ascending {
			if a.Compare(b) != cmp.Compare(i, j) || a.After(b) != (i > j) {
				t.Errorf("%v and %v", a, b)
			}
		}
		if next := a.Next(random); ParseTimestamp(a.Bytes()) != a || next.After(a) != (i < len(ascending)-1) {
			t.Errorf("%v is followed by %v", a, next)
		}
	}
}

func TestRandomIsCompleteAndFollowsItsSource(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		seed := rapid.Uint64().Draw(t, "seed")
		random := rand.New(rand.NewPCG(seed, 0))
		d, next := Random(random), Random(random)
		if err := d.CheckActive(); err != nil || !d.MeshLocalPrefix().Addr().IsPrivate() {
			t.Fatal(d, err)
		}
		if !d.Equal(Random(rand.New(rand.NewPCG(seed, 0)))) || d.NetworkKey() == next.NetworkKey() || d.NetworkKey() == d.PSKc() {
			t.Fatal(d, next)
		}
	})
}

func FuzzParse(f *testing.F) {
	b, _ := hex.DecodeString(recorded)
	f.Add(b)
	f.Fuzz(func(t *testing.T, b []byte) {
		d, err := Parse(b)
		if err != nil {
			return
		}
		if !bytes.Equal(Dataset{}.Merge(d).Bytes(), b) || strings.ContainsAny(d.String(), "\x1b\n\u009b") {
			t.Errorf("%x reads as %v", b, d)
		}
	})
}

func FuzzParseHex(f *testing.F) {
	f.Add("> dataset active -x\n" + recorded + "\nDone")
	f.Fuzz(func(t *testing.T, text string) {
		if d, err := ParseHex(text); err == nil && mustParse(t, d.Hex()).Hex() != d.Hex() {
			t.Errorf("%q does not read back", text)
		}
	})
}
