package yamlfile

import (
	"encoding/hex"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// Text returns the value as typed, without surrounding spaces. It is empty only if the value is not
// given or is wrong.
func (v Value) Text() string {
	if !v.Given() {
		return ""
	}
	text := strings.TrimSpace(v.node.Value)
	first, _ := utf8.DecodeRuneInString(text)
	switch {
	case v.node.Kind != yaml.ScalarNode:
		v.Errorf("must be a single value, not a list or a section")
	case text == "" || isEmpty(v.node):
		v.Errorf("has no value; give one or remove the line")
	case strings.ContainsRune(text, utf8.RuneError):
		v.Errorf("holds a character in an unknown encoding; save the file as UTF-8")
	case strings.ContainsFunc(text, unicode.IsControl):
		v.Errorf("holds a tab, a line break or a control character")
	case strings.ContainsRune("“”„‘’", first):
		v.Errorf("is in typographic quotes; use plain ones or none")
	default:
		return text
	}
	return ""
}

// Paragraph is Text for a value that may run over several lines.
func (v Value) Paragraph() string {
	if v.Given() && v.node.Kind == yaml.ScalarNode && strings.ContainsAny(strings.TrimSpace(v.node.Value), "\n\t") {
		return strings.TrimSpace(v.node.Value)
	}
	return v.Text()
}

// Is reports whether the value is this word, in any letter case. It finds no mistakes.
func (v Value) Is(word string) bool {
	if !v.Given() || v.node.Kind != yaml.ScalarNode {
		return false
	}
	text := fold(v.node.Value)
	// Programs that follow YAML 1.1 write a bare off back as false.
	return text == word || word == "off" && text == "false"
}

// Word returns the one of words that the value is, in any letter case, or else fallback.
func (v Value) Word(fallback string, words ...string) string {
	if i := slices.IndexFunc(words, v.Is); i >= 0 {
		return words[i]
	}
	if text := v.Text(); text != "" {
		hint := ""
		if meant, found := nearest(fold(text), words); found {
			hint = "; did you mean " + strconv.Quote(meant) + "?"
		}
		v.Errorf("must be one of: %s%s", strings.Join(words, ", "), hint)
	}
	return fallback
}

// Bool reads true, yes or on and their opposites.
func (v Value) Bool(fallback bool) bool {
	switch fold(v.Text()) {
	case "":
	case "true", "yes", "on":
		return true
	case "false", "no", "off":
		return false
	default:
		v.Errorf("must be true or false")
	}
	return fallback
}

// Int reads a whole number from low to high. It is decimal, leading zeros or not, unless it starts
// with 0x.
func (v Value) Int(fallback, low, high int) int {
	text := fold(v.Text())
	if text == "" {
		return fallback
	}
	base := 10
	if digits, found := strings.CutPrefix(text, "0x"); found {
		text, base = digits, 16
	}
	n, err := strconv.ParseInt(text, base, 64)
	if err != nil || n < int64(low) || n > int64(high) {
		v.Errorf("must be a whole number from %d to %d", low, high)
		return fallback
	}
	return int(n)
}

// Hex reads exactly size bytes, or returns nil. The digits may be in either case, and in groups that
// start with 0x or are set apart by colons, hyphens or spaces.
func (v Value) Hex(size int) []byte {
	text := fold(v.Text())
	if text == "" {
		return nil
	}
	groups := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" :-", r) })
	for i, group := range groups {
		groups[i] = strings.TrimPrefix(group, "0x")
	}
	digits := strings.Join(groups, "")
	// A short number marked as hex may lack leading zeros. Unmarked it might be meant as decimal, and
	// a long one is a key with digits missing.
	if size <= 4 && len(groups) == 1 && digits != "" && strings.HasPrefix(text, "0x") {
		digits = strings.Repeat("0", max(2*size-len(digits), 0)) + digits
	}
	if strings.Trim(digits, "0123456789abcdef") != "" {
		v.Errorf("must be %d hex digits, but holds other characters", 2*size)
		return nil
	}
	b, err := hex.DecodeString(digits)
	if err != nil || len(b) != size {
		v.Errorf("must be %d hex digits, but has %d", 2*size, len(digits))
		return nil
	}
	return b
}
