package yamlfile

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	secret = "00112233445566778899aabbccddeeff"
	sample = `# Küche
name: lab
fast: true
items:
  - mode: non-storing
    count: 26
    id: 0011
    secret: ` + secret + "\n"
	sampleRead = "lab true non-storing 26 0011 " + secret
)

// understand reads a file of the sample's shape, and prints what it found.
func understand(data string) (string, error) {
	f, err := Parse("f.yaml", []byte(data))
	if err != nil {
		return "", err
	}
	top := f.Root().Section("name", "fast", "items")
	found := fmt.Sprint(top["name"].Required().Text(), " ", top["fast"].Bool(false))
	for _, item := range top["items"].NonEmptyList() {
		keys := item.Section("mode", "count", "id", "secret")
		found += fmt.Sprintf(" %s %d %x %x", keys["mode"].Word("storing", "storing", "non-storing", "off"),
			keys["count"].Int(1, 1, 30), keys["id"].Hex(2), keys["secret"].Hex(16))
	}
	return found, f.Err()
}

func edit(oldAndNew ...string) string { return strings.NewReplacer(oldAndNew...).Replace(sample) }

func TestFilesAsPeopleSaveThem(t *testing.T) {
	savedAs := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(sample)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	for name, text := range map[string]string{
		"plain":             sample,
		"UTF-8 with mark":   savedAs(unicode.UTF8BOM),
		"UTF-16LE":          savedAs(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":          savedAs(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"unmarked UTF-16LE": savedAs(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"unmarked UTF-16BE": savedAs(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32LE":          savedAs(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"code page comment": savedAs(charmap.Windows1252),
		"CRLF":              edit("\n", "\r\n"),
		"CR":                edit("\n", "\r"),
		"letter case":       edit("name", "Name", "true", "YES", "mode: non-storing", "MODE: Non-Storing", "aabb", "AABB"),
		"stray spaces":      edit(": ", "  :   ", "\n", " \t\n\t\n"),
		"quoted spaces":     edit("lab", `" lab "`, "count: 26", `" count": "26 "`),
		"no-break spaces":   edit(" ", "\u00a0"),
		"tab and comment":   edit("items:\n", "items:\n\t# note\n"),
		"document marks":    "---\n" + sample + "---\n",
		"leading zero":      edit("26", "026"),
		"hex number":        edit("26", "0x1A"),
		"hex marked":        edit("0011\n", "0X11\n", secret, "0x"+secret),
		"hex in groups":     edit("0011\n", "00:11\n", secret, "0x00 0x11 2233-4455:66778899 AABBCCDDEEFF"),
		"merge":             edit("- mode: non-storing", "- <<: {mode: non-storing, count: 3}"),
		"JSON with tabs": "{\n\t\"name\":\"lab\",\"fast\":true,\n\t\"items\":[{\n\t\t\"mode\":\"non-storing\"," +
			`"count":26,"id":"0011","secret":"` + secret + "\"}]\n}",
	} {
		if got, err := understand(text); got != sampleRead || err != nil {
			t.Errorf("%s: read %q, %v", name, got, err)
		}
	}
}

func TestNumberRulesLeaveHexAlone(t *testing.T) {
	for _, id := range []string{"0011", "12e3", "1234", "0b11", "0e00"} {
		const digits = "00112233445566778899001122334455"
		got, err := understand(edit("id: 0011", "id: "+id, secret, digits))
		if err != nil || !strings.HasSuffix(got, id+" "+digits) {
			t.Errorf("id %s: read %q, %v", id, got, err)
		}
	}
}

func TestMistakes(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{edit("name", "namr"), `:2: unknown key "namr"; did you mean "name"?`},
		{edit("fast", "velocity"), `:3: unknown key "velocity"; the keys here are: name, fast, items`},
		{edit("name: lab\n", ""), `:1: name: is missing`},
		{edit("non-storing", "nonstoring"), `:5: mode: must be one of: storing, non-storing, off; did you mean "non-storing"?`},
		{edit("26", "31"), `:6: count: must be a whole number from 1 to 30`},
		{edit("26", ""), `:6: count: has no value`},
		{edit("26", "[26]"), `:6: count: must be a single value`},
		{edit("true", "maybe"), `:3: fast: must be true or false`},
		{edit("id: 0011", "id: 35"), `:7: id: must be 4 hex digits, but has 2`},
		{edit(secret, "0x"+secret[2:]), `:8: secret: must be 32 hex digits, but has 30`},
		{edit("8899", "88g9"), `:8: secret: must be 32 hex digits, but holds other`},
		{edit("fast: true", "NAME: x"), `:3: name: is given twice, here and on line 2`},
		{edit("    count", "\tcount"), `:6: this line is indented with a tab`},
		{edit("    id", "   id"), `:7: not valid YAML`},
		{edit("fast: true", "fast:true"), `:3: a space must follow the colon`},
		{edit("count: 26", "count:26"), `:6: a space must follow the colon`},
		{edit("lab", `"lab`), `:2: not valid YAML`},
		{edit("lab", "“lab”"), `:2: name: is in typographic quotes`},
		{edit("lab", "l\xe4b"), `:2: name: holds a character in an unknown encoding`},
		{edit("lab", "l\x1bb"), `:2: this line holds a control character`},
		{edit("lab", "!secret lab"), `:2: tags such as !secret`},
		{edit("  - mode", "    mode"), `:4: items: must be a list`},
		{"name: a\nitems: []", `:2: items: needs at least one item`},
		{"```yaml\n" + sample + "```\n", ":1: remove the ``` lines"},
		{"hello", `:1: expected "key: value" lines`},
		{sample + "---\nname: b\n", `:10: a second document`},
		{"name: &a [*a]", `:1: aliases are nested more than 8 deep`},
		{strings.Repeat("[", 40) + strings.Repeat("]", 40), `:1: values are nested more than 32 deep`},
		{strings.Repeat("# padding\n", 120_000), `: the file is larger than the limit of 1 MiB`},
		{aliasBomb(), `:1: the file unfolds to more than`},
	} {
		_, err := understand(c.text)
		if err == nil || !strings.HasPrefix(err.Error(), "f.yaml"+c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v\nwant only f.yaml%s", err, c.want)
		}
	}
}

func aliasBomb() string {
	text := "[&a0 x"
	for i := range 6 {
		text += fmt.Sprintf(", &a%d [%s]", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 30))
	}
	return text + "]"
}

func TestAllMistakesComeAtOnceInOrder(t *testing.T) {
	_, err := understand(edit("true", "2", "26", "0", "id", "di"))
	if err == nil {
		t.Fatal("no error")
	}
	var places []string
	for line := range strings.Lines(err.Error()) {
		places = append(places, strings.Fields(line)[0])
	}
	if got := strings.Join(places, ""); got != "f.yaml:3:f.yaml:6:f.yaml:7:" {
		t.Errorf("got %v", err)
	}
}

func TestNoSlipShowsASecret(t *testing.T) {
	slips := []string{"secret:X", "secret X: 1", "X: secret", "secret: *X", "secret: !X", "secret: [X]", "secret: X0",
		"secret: 'X", "mode: X", "count: X", "secret: {X}", "secret=X:"}
	for _, slip := range slips {
		_, err := understand("name: a\nitems:\n  - " + strings.ReplaceAll(slip, "X", secret) + "\n")
		if err == nil || strings.Contains(err.Error(), secret[4:12]) {
			t.Errorf("%s: %v", slip, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{sample, `{"name": "a", "items": [{"id": "0x1"}]}`, "items: [&a {<<: [{id: 1}]}, *a]", "\xff\xfea\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		found, err := understand(text)
		if err == nil {
			id := strings.Split(found, " ")
			if b, err := hex.DecodeString(id[len(id)-1]); err != nil || len(b) != 0 && len(b) != 16 {
				t.Errorf("accepted %q", found)
			}
			return
		}
		for line := range strings.Lines(err.Error()) {
			if !strings.HasPrefix(line, "f.yaml:") {
				t.Errorf("a message without its place: %q", line)
			}
		}
	})
}
