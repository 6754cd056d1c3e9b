package ip6

import (
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv6"
	"pgregory.net/rapid"
)

var src, dst = netip.MustParseAddr("fd00::1"), netip.MustParseAddr("2001:db8::2")

func echo(data []byte) Packet {
	return Finish(append(append(AppendICMP(nil, src, dst, ICMPEchoRequest, 0), 0, 1, 0, 2), data...))
}

func TestChecksumAgreesWithAnotherImplementation(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOfN(rapid.Byte(), 0, 1232).Draw(t, "data")
		message := icmp.Message{Type: ipv6.ICMPTypeEchoRequest, Body: &icmp.Echo{ID: 1, Seq: 2, Data: data}}
		want, err := message.Marshal(icmp.IPv6PseudoHeader(src.AsSlice(), dst.AsSlice()))
		p := echo(data)
		if err != nil || !slices.Equal(p[HeaderLen:], want) || !p.ChecksumOK(p.Upper()) {
			t.Fatalf("got %x, want %x, %v", p[HeaderLen:], want, err)
		}
		if p[len(p)-1]++; p.ChecksumOK(p.Upper()) {
			t.Fatal("a changed byte goes unnoticed")
		}
	})
}

func TestParseNamesTheFault(t *testing.T) {
	change := func(at int, value byte) []byte {
		p := echo(nil)
		p[at] = value
		return p
	}
	for want, b := range map[error][]byte{
		errHeader: change(0, 0x45), errLength: change(5, 9), errSource: change(8, 0xff),
		errChain: change(6, ProtoRouting)[:HeaderLen+8], nil: echo(nil),
	} {
		if want == errChain { //nolint:errorlint // a key of the table, not a result
			b[HeaderLen+1] = 1
		}
		if _, err := Parse(b); err != want { //nolint:errorlint // Parse wraps nothing
			t.Errorf("%x: got %v, want %v", b, err, want)
		}
	}
}

func TestNoErrorAboutAnError(t *testing.T) {
	p := echo(make([]byte, 100))
	problem := p.Error(nil, dst, TooBig, 48)
	group := echo(nil)
	group.SetDst(AllNodes)
	if !p.MayCauseError() || problem.MayCauseError() || group.MayCauseError() {
		t.Error("the wrong packets may cause errors")
	}
	if problem.Dst() != src || hex.EncodeToString(problem[44:48]) != "00000500" || !slices.Equal(problem[48:], p[:48]) {
		t.Errorf("%x", problem)
	}
}

func TestFragmentsOfFragmentsAddUp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := echo(rapid.SliceOfN(rapid.Byte(), 0, 1232).Draw(t, "data"))
		first, second := rapid.IntRange(56, 1280).Draw(t, "first"), rapid.IntRange(56, 1280).Draw(t, "second")
		var data []byte
		more := true
		p.Split(nil, first, 7, func(outer Packet) {
			outer.Split(nil, second, 8, func(f Packet) {
				field := binary.BigEndian.Uint16(f[42:])
				if _, err := Parse(f); err != nil || !more || len(f) > min(first, second) || int(field&^7) != len(data) || f[40] != ProtoICMP || f[47] != 7 {
					t.Fatalf("after %d bytes: %x, %v", len(data), f, err)
				}
				data, more = append(data, f[48:]...), field&1 != 0
			})
		})
		if more || !slices.Equal(data, p[HeaderLen:]) {
			t.Fatalf("got %d bytes", len(data))
		}
	})
}

func FuzzPacket(f *testing.F) {
	p := echo(nil)
	f.Add([]byte(p))
	f.Add([]byte(p.Insert(nil, p.First(), ProtoHopByHop, make([]byte, 8))))
	f.Fuzz(func(t *testing.T, b []byte) {
		p, err := Parse(b)
		if err != nil || len(b) > 2047 {
			return
		}
		p.MayCauseError()
		p.ChecksumOK(p.Upper())
		p.Split(nil, 100, 1, func(Packet) {})
		at := p.AfterHopByHop()
		longer, err := Parse(p.Insert(nil, at, ProtoRouting, make([]byte, 8)))
		if err != nil {
			t.Fatal(err)
		}
		if !slices.Equal(longer.Remove(longer.AfterHopByHop()), p) {
			t.Fatal("Remove does not undo Insert")
		}
	})
}
