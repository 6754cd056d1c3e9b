package config

import (
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/width"
)

var (
	keyOnLine = regexp.MustCompile(`(?m)^[ -]*\w+:`)
	wordValue = regexp.MustCompile(`(?m)^ *(?:protocol|role|mode|level|key|channel|pan_id|routing): \S+`)
)

// Each example, keys included, is the same to brd however it was saved or typed.
func TestExamplesAsPeopleSaveThem(t *testing.T) {
	eachValue := func(change func(string) string) func(string) string {
		return func(text string) string {
			return wordValue.ReplaceAllStringFunc(text, func(line string) string {
				key, value, _ := strings.Cut(line, ": ")
				return key + ": " + change(value)
			})
		}
	}
	forms := map[string]func(string) string{
		"Notepad's UTF-16": func(text string) string {
			saved, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
			return saved
		},
		"a mark and trailing spaces": func(text string) string { return "\ufeff" + strings.ReplaceAll(text, "\n", "  \n") },
		"keys in capitals":           func(text string) string { return keyOnLine.ReplaceAllStringFunc(text, strings.ToUpper) },
		"words in capitals":          eachValue(strings.ToUpper),
		"quoted with spaces":         eachValue(func(value string) string { return `" ` + value + ` "` }),
		"full width":                 eachValue(width.Widen.String),
	}
	paths, _ := filepath.Glob("../../configs/*.yaml")
	if len(paths) == 0 {
		t.Fatal("there are no examples")
	}
	for _, path := range paths {
		text := strings.Replace(example(t, filepath.Base(path)), "PASTE THE KEY HERE", testKey, 1)
		want := mustParse(t, text)
		for name, change := range forms {
			if got, err := parse(change(text)); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s with %s: %v", path, name, err)
			}
		}
	}
}
