package config

import (
	"net/netip"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

// claims maps what only one part of the file may use to the line that has it.
type claims map[claim]int

type claim struct{ kind, value string }

// take ignores an empty value, which was left out or is reported already.
func (c claims) take(v yamlfile.Value, kind, value string) {
	if value == "" {
		return
	}
	switch line, taken := c[claim{kind, value}]; {
	case !taken:
		c[claim{kind, value}] = v.Line()
	case v.Given():
		v.Errorf("line %d already uses this %s", line, kind)
	default:
		v.Errorf("would default to %s, which line %d already uses; name another", value, line)
	}
}

// takePrefix finds every overlap, as all prefixes have the same length.
func (c claims) takePrefix(v yamlfile.Value, prefix netip.Prefix) {
	if prefix.IsValid() {
		c.take(v, "prefix", prefix.String())
	}
}
