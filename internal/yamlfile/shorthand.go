package yamlfile

import "go.yaml.in/yaml/v3"

// Switch is Section for a feature that is off unless given. A plain true turns it on with its defaults.
func (v Value) Switch(known ...string) (section map[string]Value, on bool) {
	if on = v.Given(); on && v.node.Kind == yaml.ScalarNode {
		on, v.node = v.Bool(false), nil
	}
	return v.Section(known...), on
}

// Items is NonEmptyList for a list that may be left out, and whose only item may stand by itself.
func (v Value) Items() []Value {
	switch {
	case !v.Given():
		return nil
	case v.node.Kind == yaml.ScalarNode:
		return []Value{v}
	default:
		return v.NonEmptyList()
	}
}
