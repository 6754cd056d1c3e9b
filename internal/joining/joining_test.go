package joining

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/mac"
)

func TestCodeErrorsNameTheCause(t *testing.T) {
	pasted := " J01NME\r\n"
	for text, want := range map[string]string{
		"J01NME":                "",
		pasted:                  "",
		strings.Repeat("A", 32): "",
		strings.Repeat("A", 33): "length of 33",
		"J01NM":                 "length of 5",
		"":                      "length of 0",
		"JO1NME":                "character 2 of the code is 'O'",
		"J0INME":                "character 3 of the code is 'I'",
		"J01NMQ":                "'Q'",
		"J01NMZ":                "'Z'",
		"j01nme":                "character 1 of the code is 'j'",
		"J01Ö\x1bME":            "character 4 of the code is 'Ö'",
		"J01\x1bME":             `'\x1b'`,
	} {
		code, err := ParseCode(text)
		if want == "" && (err != nil || string(code.Bytes()) != strings.TrimSpace(text)) || want != "" && !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func TestCodeStaysHidden(t *testing.T) {
	code, _ := ParseCode("J01NME")
	var text bytes.Buffer
	holder := struct{ code Code }{code}
	fmt.Fprintf(&text, "%v %s %#v %q %+v %#v", code, code, code, code, holder, holder)
	slog.New(slog.NewJSONHandler(&text, nil)).Info("", "code", code)
	if strings.Contains(text.String(), "J01NME") {
		t.Error(text.String())
	}
}

func TestSelectors(t *testing.T) {
	const eui64 = "18:b4:30:00:00:00:00:01"
	for text, want := range map[string]string{
		"ANY": "any", "*": "any", "18B4300000000001": eui64, "0x18b4300000000001": eui64, "18-B4-30-00-00-00-00-01": eui64,
		"0xABC/12": "0xabc/12", "010/8": "0xa/8", "0xffffffffffffffff/64": "0xffffffffffffffff/64",
		"": "16 hex digits", "18b43000000001": "16 hex digits", "J01NME": "16 hex digits", "abc/12": "such as 0xabc/12",
		"0/0": "1 to 64 bits", "1/65": "1 to 64 bits", "0xabc/11": "does not fit in 11 bits",
	} {
		if s, err := ParseSelector(text); err == nil && s.String() != want || err != nil && (len(want) < 4 || !strings.Contains(err.Error(), want)) {
			t.Errorf("%q: %v, %v; want %q", text, s, err, want)
		}
	}
}

func TestNarrowerSelectorsFitBetter(t *testing.T) {
	// As OpenThread's `joiner id` shows it for this EUI-64.
	id := mac.ExtAddr{0xd6, 0x5e, 0x64, 0xfa, 0x83, 0xf8, 0x1c, 0xf7}
	last := 0
	for _, text := range []string{"any", "7/3", "0xcf7/12", "0xd65e64fa83f81cf7/64", "18b4300000000002"} {
		s, _ := ParseSelector(text)
		if s.Fit(id) <= last {
			t.Errorf("%s fits with %d, after %d", text, s.Fit(id), last)
		}
		last = s.Fit(id)
	}
	for _, text := range []string{"0/1", "0x4f7/12", "18b4300000000001", "d65e64fa83f81cf7"} {
		if s, _ := ParseSelector(text); s.Fit(id) != 0 {
			t.Errorf("%s fits", text)
		}
	}
}

func TestQRCodes(t *testing.T) {
	const good = "00:00:b5:7f:ff:e1:5d:68 J01NU5"
	for text, want := range map[string]string{
		"v=1&&eui=0000b57fffe15d68&&cc=J01NU5":           good,
		"v=1&cc=J01NU5&vn=Acme&EUI=0000B57FFFE15D68\r\n": good,
		"v=1":                                  "in quotes",
		"v=2&&eui=0000b57fffe15d68&&cc=J01NU5": "version 1",
		"v=1&&eui=any&&cc=J01NU5":              "16 hex digits",
		"v=1&&eui=0000b57fffe15d68&&cc=J01NUO": "'O'",
		"MT:Y.K9042C00KA0648G00":               "Matter",
	} {
		s, code, err := ParseQR(text)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("%v %s", s, code.Bytes())
		}
		if !IsQR(text) || !strings.Contains(got, want) {
			t.Errorf("%q: %s, want %s", text, got, want)
		}
	}
}

func FuzzParsers(f *testing.F) {
	for _, seed := range []string{"v=1&&eui=0000b57fffe15d68&&cc=J01NU5", "0xabc/12", "18b4300000000001"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := ParseSelector(text)
		if err != nil {
			s, _, _ = ParseQR(text)
		}
		if again, err := ParseSelector(s.String()); err != nil || again != s || s.Fit(s.SteeringID()) == 0 {
			t.Fatalf("%v came back as %v, %v", s, again, err)
		}
	})
}
