package main

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/mesh"
)

func TestNodesShowNamesAndServicesAsText(t *testing.T) {
	var shown table
	showNodes(&shown, []api.Node{{Node: mesh.Node{
		ID: "02:00:00:00:00:00:00:01", Addresses: []netip.Addr{netip.MustParseAddr("fd00::1")}, Hops: 1,
		Names:    []string{"pump.local", "0200000000000001.local"},
		Services: []mesh.Service{{Instance: "Lamp\x1b[2J\n1", Type: "_matter._tcp", Port: 5540, Subtypes: []string{"_I12"}}},
	}}})
	var text strings.Builder
	want := `NAME                    ADDRESS  LINK ADDRESS             HOPS  SEEN    LINK
pump.local              fd00::1  02:00:00:00:00:00:00:01  1     0s ago
0200000000000001.local

NODE        SERVICE     TYPE          PORT  SUBTYPES
pump.local  Lamp�[2J 1  _matter._tcp  5540  _I12
`
	if err := shown.print(&text); err != nil || text.String() != want {
		t.Errorf("got\n%s%v", &text, err)
	}
}
