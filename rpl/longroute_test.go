package rpl

import (
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/air"
)

// With addresses that share only their prefix, the route is several times the size of a frame.
func TestSourceRouteLongerThanAFrame(t *testing.T) {
	const hops = 30
	m := newMesh(t, 1, air.Config{Ideal: true}, Config{Mode: NonStoring}, hops+1)
	for i := 1; i <= hops; i++ {
		m.Nodes[i].Ext[0] = byte(i)<<2 | 2
		m.link(i-1, i)
	}
	m.settle().run(5 * time.Minute)
	for _, size := range []int{16, 1232} {
		if !m.ping(0, m.address(hops), size) {
			t.Errorf("no answer to %d bytes\n%s", size, m)
		}
	}
}
