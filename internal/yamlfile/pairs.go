package yamlfile

import (
	"slices"

	"go.yaml.in/yaml/v3"
)

// Pair is a line of a section whose keys the user chooses.
type Pair struct{ Key, Value Value }

// Pairs returns such a section's lines in the file's order.
func (v Value) Pairs() (pairs []Pair) {
	if !v.Given() || isEmpty(v.node) {
		return nil
	}
	if v.node.Kind != yaml.MappingNode {
		v.Errorf(`expected "key: value" lines, with a space after each colon`)
		return nil
	}
	for nodes := range slices.Chunk(v.node.Content, 2) {
		key, line := followAlias(nodes[0]), nodes[0].Line
		pairs = append(pairs, Pair{
			Key:   Value{file: v.file, node: key, key: v.key, line: line},
			Value: Value{file: v.file, node: followAlias(nodes[1]), key: v.key, line: line},
		})
	}
	return pairs
}
