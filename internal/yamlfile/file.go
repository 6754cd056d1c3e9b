// Package yamlfile strictly reads the YAML and JSON files that users write.
//
// Values are taken from the text as typed, so YAML's number rules never change them. Reading goes on
// after a mistake, and File.Err lists them all with their lines. Messages point to a value and never
// repeat it, as it may be a secret.
package yamlfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	maxFileSize = 1 << 20
	maxMistakes = 50
)

// File is a parsed file, with the mistakes found in it so far.
type File struct {
	name     string
	root     *yaml.Node
	mistakes []mistake
	reported map[mistake]bool
}

type mistake struct {
	line int // 0 where the file as a whole is meant
	text string
}

// Read parses the file at path.
func Read(path string) (*File, error) {
	in, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	data, err := io.ReadAll(io.LimitReader(in, maxFileSize+1))
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse is Read for a file's content. Messages call the file name.
func Parse(name string, data []byte) (*File, error) {
	f := &File{name: name, reported: map[mistake]bool{}}
	if len(data) > maxFileSize {
		f.report(0, "the file is larger than the limit of %d MiB", maxFileSize>>20)
	} else if text, ok := f.cleanText(data); ok {
		f.parseDocument(text)
	}
	if err := f.Err(); err != nil {
		return nil, err
	}
	return f, nil
}

// Root returns the top-level value. That of an empty file is not given.
func (f *File) Root() Value {
	return Value{file: f, node: f.root, line: 1}
}

// Err returns every mistake, one to a line and in the file's order, or nil.
func (f *File) Err() error {
	slices.SortStableFunc(f.mistakes, func(a, b mistake) int { return cmp.Compare(a.line, b.line) })
	var errs []error
	for _, m := range f.mistakes[:min(len(f.mistakes), maxMistakes)] {
		place := f.name
		if m.line > 0 {
			place = fmt.Sprintf("%s:%d", f.name, m.line)
		}
		errs = append(errs, fmt.Errorf("%s: %s", place, m.text))
	}
	if more := len(f.mistakes) - maxMistakes; more > 0 {
		errs = append(errs, fmt.Errorf("%s: and %d more mistakes", f.name, more))
	}
	return errors.Join(errs...)
}

// longHex matches what could be a secret. A slip such as a missing colon can make one part of a key's
// name, or of another value that some parser then quotes.
var longHex = regexp.MustCompile(`(?i)(?:(?:0x)?[0-9a-f][ :,-]*){11,}[0-9a-f]`)

func (f *File) report(line int, format string, args ...any) {
	text := longHex.ReplaceAllString(fmt.Sprintf(format, args...), "…")
	m := mistake{line, strings.ReplaceAll(text, "\n", " ")}
	if !f.reported[m] { // an anchored value is read once for each alias
		f.reported[m] = true
		f.mistakes = append(f.mistakes, m)
	}
}
