package thread

import (
	"testing"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/thread/internal/mle"
)

func TestRadioWithoutCSLAnnouncesThread11(t *testing.T) {
	for plain, wanted := range map[bool]uint16{true: mle.Version11, false: mle.Version13} {
		w := newWorld(t, 1, air.Config{})
		br := w.addBorderRouter()
		br.Radio.Plain = plain
		br.boot().becomes(roleLeader)
		child, router := w.child(SleepyEndDevice, br), w.router(br)
		if got := child.n.uplink.parent.version; got != wanted {
			t.Errorf("plain %v: the child sees version %d, not %d", plain, got, wanted)
		}
		br.reaches(child, router)
	}
}
