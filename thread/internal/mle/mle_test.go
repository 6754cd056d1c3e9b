package mle

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/loop"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread/internal/keys"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

type recording struct {
	plain []byte
	// fields are what tshark reads.
	fields []string
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func recordings(t testing.TB) (all []recording) {
	l := loop.NewVirtual(1)
	k := must(keys.New(mesh.Env{Loop: l, Store: mesh.Disk{}.Open(l), Stats: &stats.Set{}, Log: slog.New(slog.DiscardHandler)}))
	k.SetNetworkKey(mac.Key(must(hex.DecodeString("00112233445566778899aabbccddeeff"))))
	for line := range strings.Lines(string(must(os.ReadFile("testdata/openthread.txt")))) {
		if f := strings.Fields(line); f[0] != "#" {
			plain, _, err := k.OpenMLE(must(hex.DecodeString(f[2])), netip.MustParseAddr(f[0]), netip.MustParseAddr(f[1]))
			if err != nil {
				t.Fatal(err)
			}
			all = append(all, recording{plain, f[3:]})
		}
	}
	return all
}

func TestRecordedMessagesReadAsInTshark(t *testing.T) {
	commands := map[Command]bool{}
	for _, r := range recordings(t) {
		m := must(Parse(r.plain))
		field := func(kind uint8, format string, value any) string {
			if !m.Has(kind) {
				return "-"
			}
			return fmt.Sprintf(format, value)
		}
		got := []string{
			fmt.Sprint(m.Command), field(TypeSource, "%04x", m.Source), field(TypeLeader, "0x%08x", m.Leader.Partition),
			field(TypeLeader, "%d", m.Leader.RouterID), field(TypeLinkCounter, "%d", m.LinkCounter),
			field(TypeTimeout, "%d", m.TimeoutSeconds), field(TypeLinkMargin, "%d", m.LinkMargin),
			field(TypeRoute, "%016x", m.Route.IDs), field(TypeChallenge, "%x", m.Challenge),
		}
		if commands[m.Command] = true; !slices.Equal(got, r.fields) {
			t.Errorf("read %v, but tshark %v", got, r.fields)
		}
	}
	if len(commands) != 13 {
		t.Errorf("the recording has only the commands %v", commands)
	}
}

// encoded returns the TLVs with a structure, written anew from their fields.
func encoded(m *Message) map[uint8][]byte {
	var addresses Registrations
	for r := range m.Addresses.All() {
		addresses = addresses.Append(r)
	}
	return map[uint8][]byte{
		TypeLeader: m.Leader.Bytes(), TypeRoute: m.Route.Bytes(), TypeConnectivity: m.Connectivity.Bytes(),
		TypeMode: {m.Mode.Byte()}, TypeAddresses: addresses,
	}
}

func TestValuesAreWrittenAsOpenThreadWritesThem(t *testing.T) {
	for _, r := range recordings(t) {
		m := must(Parse(r.plain))
		for kind, value := range encoded(&m) {
			if want, found := tlv.List(r.plain[1:]).Find(kind); found && !bytes.Equal(value, want) {
				t.Errorf("command %d, TLV %d: %x, want %x", m.Command, kind, value, want)
			}
		}
	}
}

func TestBrokenMessagesAreRefused(t *testing.T) {
	for name, text := range map[string]string{
		"empty":                 "",
		"cut within a TLV":      "0d 0002 04",
		"short value":           "0d 0001 04",
		"no leader data":        "04 0002 0400",
		"router ID 63":          "0d 0002 fc00",
		"leader ID 63":          "08 0b08 00000001 40 01 01 3f",
		"route without entries": "0d 0909 01 8000000000000000",
		"33 routers":            "0d 092a 01 ffffffff80000000" + strings.Repeat("01", 33),
		"short challenge":       "0d 0303 010203",
		"half an address":       "0d 1305 80 01020304",
		"Thread 1.0":            "0d 1202 0001",
	} {
		if _, err := Parse(must(hex.DecodeString(strings.ReplaceAll(text, " ", "")))); err == nil {
			t.Errorf("accepted: %s", name)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, r := range recordings(f) {
		f.Add(r.plain)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if err != nil {
			return
		}
		list := tlv.List{byte(ChildUpdateRequest)}
		for kind, value := range encoded(&m) {
			list = list.Append(kind, value)
		}
		again, err := Parse(list)
		if err != nil || again.Leader != m.Leader || again.Route != m.Route || again.Connectivity != m.Connectivity || again.Mode != m.Mode ||
			!slices.Equal(slices.Collect(again.Addresses.All()), slices.Collect(m.Addresses.All())) {
			t.Fatalf("%+v became %+v, %v", m, again, err)
		}
	})
}
