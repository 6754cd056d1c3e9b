package yamlfile

import (
	"bytes"
	"strings"
	"unicode"

	"golang.org/x/text/encoding"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const dosEndOfFile = "\x1a"

// invisibles undoes what editors and web pages put in without the user seeing it.
var invisibles = strings.NewReplacer(
	"\r\n", "\n", "\r", "\n",
	"\ufeff", "", "\u200b", "", // byte-order mark, zero-width space
	"\u00a0", " ", "\u202f", " ", "\u3000", " ", // no-break and wide spaces
	"\u0085", " ", "\u2028", " ", "\u2029", " ", // YAML 1.1 would count these as lines, unlike editors
)

// cleanText returns the content as UTF-8 with plain line ends, keeping each line's number. Bytes of a
// legacy code page become U+FFFD, which is harmless in a comment and refused in a value.
func (f *File) cleanText(data []byte) (string, bool) {
	text, err := Decode(data)
	if err != nil {
		f.report(0, "this is not a text file; save it as UTF-8")
		return "", false
	}
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		if strings.ContainsFunc(line, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }) {
			f.report(i+1, "this line holds a control character; save the file as plain UTF-8 text")
			return "", false
		}
		if comment := strings.TrimLeft(line, " \t"); strings.HasPrefix(comment, "#") {
			line = strings.Repeat(" ", len(line)-len(comment)) + comment
		}
		lines[i] = strings.TrimRight(line, " \t")
	}
	return strings.Join(lines, "\n"), true
}

// Decode returns any file that a user saved as UTF-8, by the rules for YAML.
func Decode(data []byte) (string, error) {
	decoded, err := encodingOf(data).NewDecoder().Bytes(data)
	return strings.TrimRight(invisibles.Replace(string(decoded)), dosEndOfFile), err
}

// encodingOf goes by the byte-order mark, or by the zero bytes of a first ASCII character (YAML 1.2,
// section 5.2).
func encodingOf(data []byte) encoding.Encoding {
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch {
	case starts("\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case len(data) >= 4 && data[2] == 0 && data[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\xfe\xff"), starts("\x00"):
		return textunicode.UTF16(textunicode.BigEndian, textunicode.IgnoreBOM)
	case starts("\xff\xfe"), len(data) >= 2 && data[1] == 0:
		return textunicode.UTF16(textunicode.LittleEndian, textunicode.IgnoreBOM)
	default:
		return textunicode.UTF8
	}
}
