package yamlfile

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Value is a place in a file, which the user may have left out. A method that finds a mistake records
// it in the File, and returns what it would for a value that is not given.
type Value struct {
	file *File
	node *yaml.Node // nil if not given
	key  string
	line int
	// excused is set where a mistake is reported that explains why the value is missing.
	excused bool
}

// Given reports whether the file has this value.
func (v Value) Given() bool { return v.node != nil }

// Line returns the value's line or, if it is not given, that of the section which lacks it.
func (v Value) Line() int { return v.line }

// Errorf records a mistake in this value.
func (v Value) Errorf(format string, args ...any) {
	if !v.Given() && v.excused {
		return
	}
	text := fmt.Sprintf(format, args...)
	if v.key != "" {
		text = v.key + ": " + text
	}
	v.file.report(v.line, "%s", text)
}

// Required records a mistake if the value is not given, and returns it.
func (v Value) Required() Value {
	if !v.Given() {
		v.Errorf("is missing")
	}
	return v
}

// List returns the items of a list.
func (v Value) List() []Value {
	if !v.Given() || isEmpty(v.node) {
		return nil
	}
	if v.node.Kind != yaml.SequenceNode {
		v.Errorf(`must be a list; start each item with "- "`)
		return nil
	}
	items := make([]Value, len(v.node.Content))
	for i, n := range v.node.Content {
		items[i] = Value{file: v.file, node: followAlias(n), key: v.key, line: n.Line}
	}
	return items
}

// NonEmptyList is List for a list that must have an item.
func (v Value) NonEmptyList() []Value {
	if v.Required().Given() && (isEmpty(v.node) || v.node.Kind == yaml.SequenceNode && len(v.node.Content) == 0) {
		v.Errorf("needs at least one item")
	}
	return v.List()
}

// Section returns the values under each of the known keys, given or not, which the file may write in
// any letter case. Any other key is a mistake.
func (v Value) Section(known ...string) map[string]Value {
	section := make(map[string]Value, len(known))
	wrongKind := v.Given() && !isEmpty(v.node) && v.node.Kind != yaml.MappingNode
	for _, key := range known {
		section[key] = Value{file: v.file, key: key, line: v.line, excused: wrongKind}
	}
	if wrongKind {
		v.Errorf(`expected "key: value" lines, with keys from: %s`, strings.Join(known, ", "))
	} else if v.Given() {
		v.file.fill(section, known, v.node)
	}
	return section
}

// fill adds a mapping's values to section, where it has none yet.
func (f *File) fill(section map[string]Value, known []string, mapping *yaml.Node) {
	var merged []*yaml.Node
	lines := map[string]int{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		line, node := pair[0].Line, followAlias(pair[1])
		key := fold(followAlias(pair[0]).Value)
		value, isKnown := section[key]
		switch {
		case pair[0].Tag == "!!merge" && node.Kind == yaml.SequenceNode:
			merged = append(merged, node.Content...)
		case pair[0].Tag == "!!merge":
			merged = append(merged, node)
		case !isKnown:
			f.reportUnknownKey(section, known, key, line)
		case lines[key] != 0:
			f.report(line, "%s: is given twice, here and on line %d", key, lines[key])
		default:
			lines[key] = line
			if !value.Given() {
				section[key] = Value{file: f, node: node, key: key, line: line}
			}
		}
	}
	for _, n := range merged {
		if n = followAlias(n); n.Kind == yaml.MappingNode {
			f.fill(section, known, n)
		} else {
			f.report(n.Line, `<< can only merge "key: value" lines`)
		}
	}
}

func (f *File) reportUnknownKey(section map[string]Value, known []string, key string, line int) {
	if strings.Contains(key, ":") {
		f.report(line, "a space must follow the colon")
		return
	}
	meant, found := nearest(key, known)
	if !found {
		f.report(line, "unknown key %.40q; the keys here are: %s", key, strings.Join(known, ", "))
		return
	}
	f.report(line, "unknown key %.40q; did you mean %q?", key, meant)
	value := section[meant]
	value.excused = true
	section[meant] = value
}
