package main

import (
	"fmt"
	"strings"

	"github.com/brd-mesh/brd/internal/api"
)

func showGroups(t *table, n api.Network) {
	const mostListeners = 8
	if n.RPL != nil {
		t.field("multicast", n.RPL.Multicast)
	}
	if s := n.Thread; s != nil && s.BackboneRouter == s.RLOC16 {
		t.field("multicast", "this is the primary backbone router")
	} else if s != nil && s.BackboneRouter != "" {
		t.field("multicast", "the primary backbone router is "+s.BackboneRouter)
	}
	heading := "groups"
	for _, g := range n.Groups {
		text := g.Group.String()
		if g.Source.IsValid() {
			text += " from " + g.Source.String()
		}
		text += " for " + strings.Join(g.Listeners[:min(len(g.Listeners), mostListeners)], ", ")
		if more := len(g.Listeners) - mostListeners; more > 0 {
			text += fmt.Sprintf(" and %d more", more)
		}
		t.field(heading, text)
		heading = ""
	}
}
