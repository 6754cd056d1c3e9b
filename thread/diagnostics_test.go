package thread

import (
	"slices"
	"testing"
	"time"

	"github.com/brd-mesh/brd/coap"
	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/thread/internal/diag"
	"github.com/brd-mesh/brd/thread/internal/tlv"
)

func TestNodesListsThePartition(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	line := w.line(3)
	br := line[0]
	type place struct {
		parent *device
		hops   int
		role   string
	}
	want := map[*device]place{
		line[1]: {br, 1, "router"}, line[2]: {line[1], 2, "router"},
		w.child(SleepyEndDevice, line[2]):  {line[2], 3, "sleepy-child"},
		w.child(fullEndDevice, line[2]):    {line[2], 3, "child"},
		w.child(MinimalEndDevice, line[1]): {line[1], 2, "child"},
		w.child(fullEndDevice, br):         {br, 1, "child"},
	}
	w.run(5 * time.Minute)
	nodes := br.n.Nodes()
	if len(nodes) != len(want)+1 || !nodes[0].Self || br.n.Status().Nodes != len(want) {
		t.Fatalf("%+v", nodes)
	}
	for d, place := range want {
		got := nodes[max(slices.IndexFunc(nodes, func(n mesh.Node) bool { return n.ID == d.Ext.String() }), 0)]
		if got.Parent != place.parent.Ext.String() || got.Hops != place.hops || got.Role != place.role ||
			!slices.Equal(got.Addresses, d.Addresses) || (got.Link != nil) != (place.hops == 1) {
			t.Errorf("%04x is shown as %+v", d.n.rloc, got)
		}
	}

	w.run(time.Minute)
	asked := line[2].counter("thread_mesh_forwarded") + line[1].counter("thread_mesh_forwarded")
	if w.run(time.Hour); line[2].counter("thread_mesh_forwarded")+line[1].counter("thread_mesh_forwarded") != asked {
		t.Error("a mesh at rest is being surveyed")
	}

	w.devices[3].Kill()
	w.run(2 * childTimeout)
	br.n.Nodes()
	if w.run(10 * time.Second); len(br.n.Nodes()) != len(want) {
		t.Errorf("a child that has gone is still listed: %+v", br.n.Nodes())
	}
}

func TestNodesTellTheQualityOfFarLinks(t *testing.T) {
	w := newWorld(t, 1, air.Config{})
	line := w.line(3)
	strong, weak := w.child(MinimalEndDevice, line[1]), w.child(MinimalEndDevice, line[1])
	w.Air.SetRSSI(line[1].Radio, line[2].Radio, -85)
	w.Air.SetRSSI(line[1].Radio, weak.Radio, -95)
	w.run(time.Hour)
	line[0].n.Nodes()
	w.run(time.Minute)
	nodes := line[0].n.KnownNodes()
	for d, want := range map[*device]uint8{line[1]: 3, line[2]: 2, strong: 3, weak: 1} {
		got := nodes[max(slices.IndexFunc(nodes, func(n mesh.Node) bool { return n.ID == d.Ext.String() }), 0)]
		if got.ParentLinkQuality != want {
			t.Errorf("%04x has quality %d, want %d", d.n.rloc, got.ParentLinkQuality, want)
		}
	}
}

func TestLongAnswerComesInNumberedParts(t *testing.T) {
	const children = 40
	w := newWorld(t, 2, air.Config{Ideal: true})
	line := w.line(2)
	for range children {
		w.add(MinimalEndDevice, line[0]).boot()
	}
	w.run(10 * time.Second)
	var numbers []uint16
	entries := map[uint8]int{}
	line[1].n.tmf.Handle(pathDiagAnswer, func(r *coap.Request) {
		r.Respond(coap.Changed, nil)
		tlvs := tlv.List(r.Payload)
		if numbers = append(numbers, first(tlvs.U16(diag.TypeAnswer))); first(tlvs.U16(diag.TypeQueryID)) != 7 {
			t.Error("a part lacks the query's ID")
		}
		for kind := range tlvs.All() {
			entries[kind]++
		}
	})
	kinds := []uint8{diag.TypeChild, diag.TypeChildAddresses, diag.TypeRouterNeighbor, diag.TypeChild, 200}
	line[1].n.tmf.Post(coap.Message{
		To: managementPortOf(line[1].n.locator(line[0].n.rloc)), Path: pathDiagQuery,
		Payload: tlv.List(nil).Append(diag.TypeList, kinds).AppendU16(diag.TypeQueryID, 7),
	}, nil)
	w.run(5 * time.Second)
	if entries[diag.TypeChild] != children+1 || entries[diag.TypeChildAddresses] != children+1 || entries[diag.TypeRouterNeighbor] != 2 {
		t.Errorf("TLVs by type: %v", entries)
	}
	if !slices.Equal(numbers, []uint16{0, 1, 2, 3, 4, 5 | diag.LastAnswer}) || line[0].n.answers.running != 0 {
		t.Errorf("parts %x", numbers)
	}
}
