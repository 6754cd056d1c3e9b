package dnsmsg

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/miekg/dns"
	"pgregory.net/rapid"
)

func sample(t testing.TB) []byte {
	lamp := Instance{Name: "Lamp._matter._tcp.local.", Host: "lamp.local.", Port: 5540, TXT: []string{"T=1"}, Subtypes: []string{"_L1"}}
	m := dns.Msg{Compress: true, Answer: lamp.Records(), Extra: AddressRecords(lamp.Host, []netip.Addr{netip.MustParseAddr("fd00::1")})}
	b, err := m.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestParseRefusesEveryCutAndOutlastsBadData(t *testing.T) {
	whole := sample(t)
	for size := range len(whole) {
		if _, err := Parse(whole[:size]); err == nil {
			t.Errorf("%d of %d bytes were taken", size, len(whole))
		}
	}
	// The address at the end loses a byte, and its length says so.
	spoilt := slices.Clone(whole[:len(whole)-1])
	spoilt[len(whole)-17]--
	m, err := Parse(spoilt)
	if err != nil || len(m.Answer) != 5 || len(m.Extra) != 0 || m.Unreadable != 1 {
		t.Errorf("got %v, %v", m, err)
	}
}

func TestAnyTextStaysOneLabel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringN(1, 80, -1).Draw(t, "text")
		name := Label(text, " (2)") + "." + Local
		labels := Texts(name)
		if len(labels) != 2 || !utf8.ValidString(labels[0]) || Parent(name) != Local {
			t.Fatalf("%q has the labels %q", name, labels)
		}
		if kept, found := strings.CutSuffix(labels[0], " (2)"); !found || !strings.HasPrefix(text, kept) || len(text) < 60 && kept != text {
			t.Fatalf("the label is %q", labels[0])
		}
	})
}

func TestAnyValueSurvivesInTXT(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		value := rapid.SliceOfN(rapid.Byte(), 0, 64).Draw(t, "value")
		data := Data(&dns.TXT{Hdr: Header(Local, dns.TypeTXT, 0), Txt: []string{TXTString("k", value)}})
		if want := append([]byte{byte(2 + len(value)), 'k', '='}, value...); !slices.Equal(data, want) {
			t.Fatalf("got %x, want %x", data, want)
		}
	})
}

func TestWithin(t *testing.T) {
	for name, want := range map[string]string{"a.b.LOCAL.": "a.b", `a\\.local.`: `a\\`, `a\.local.`: "", "local.": "", "alocal.": ""} {
		if got, ok := Within(name, Local); got != want || ok != (want != "") {
			t.Errorf("%s gives %q, %v", name, got, ok)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample(f))
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if err != nil {
			return
		}
		for _, rr := range slices.Concat(m.Answer, m.Ns, m.Extra) {
			if Wire(rr.Header().Name) == nil {
				t.Errorf("%q cannot be sent", rr.Header().Name)
			}
			other := dns.Copy(rr)
			other.Header().Name, other.Header().Ttl = strings.ToUpper(rr.Header().Name), 1
			if Identify(other) != Identify(rr) {
				t.Errorf("the identity of %v depends on letter case or time", rr)
			}
		}
	})
}
