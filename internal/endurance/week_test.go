package endurance

import (
	"os"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/simnet"
)

const day = 24 * time.Hour

// grid returns three rows of three routers around the border router's corner, each with a leaf or a sleeper.
func (s *site) grid() (nodes []*simnet.Node) {
	routers := []*simnet.Node{s.border}
	for i := 1; i < 9; i++ {
		var near []*simnet.Node
		if i%3 > 0 {
			near = append(near, routers[i-1])
		}
		if i >= 3 {
			near = append(near, routers[i-3])
		}
		routers = append(routers, s.add(router, near...))
	}
	for i := range 6 {
		nodes = append(nodes, s.add(leaf+role(i%2), routers[i], routers[i+3]))
	}
	return append(nodes, routers[1:]...)
}

// churn has one node in ten minutes lose its power, lose its state too, or give way to a new device.
// The border router runs on, and the LAN pings nodes and addresses that nobody has.
func (s *site) churn(nodes []*simnet.Node) {
	n := nodes[s.random.IntN(len(nodes))]
	n.Kill()
	s.Loop.Advance(time.Duration(s.random.IntN(300)) * time.Second)
	switch s.random.IntN(3) {
	case 0:
		s.replace(n)
	case 1:
		clear(n.Disk)
		fallthrough
	default:
		s.boot(n)
	}
	for (s.Loop.Now()+time.Minute)%(10*time.Minute) > time.Minute {
		s.border.Send(simnet.EchoRequest(lanHost, s.strayAddress(), 0, 16))
		s.ping(nodes[s.random.IntN(len(nodes))], s.random.IntN(400), time.Minute)
	}
}

// peaks churns for a time, and returns the largest size of each of the border router's tables.
func (s *site) peaks(nodes []*simnet.Node, length time.Duration) sizes {
	peaks := sizes{}
	for end := s.Loop.Now() + length; s.Loop.Now() < end; {
		s.churn(nodes)
		now := sizesOf(s.border.Network)
		for record, text := range s.border.Disk {
			now["hundreds of bytes in the record "+record] = len(text) / 100
		}
		peaks.raise(now)
	}
	return peaks
}

func TestAWeekOfChurnGrowsNoTable(t *testing.T) {
	if os.Getenv("BRD_SOAK") == "" {
		t.Skip("BRD_SOAK is not set")
	}
	eachProtocol(t, func(s *site) {
		nodes := s.grid()
		// MHCL keeps what a node held for a week, so its tables level off only then.
		if s.name == "mhcl" {
			s.peaks(nodes, 7*day)
		}
		first := s.peaks(nodes, 2*day)
		s.peaks(nodes, 3*day)
		last := s.peaks(nodes, 2*day)
		// A table that kept each device would have grown by 240 entries.
		const noise = 16
		for field, size := range last {
			if size > first[field]+first[field]/4+noise {
				s.t.Errorf("%s has grown from %d to %d", field, first[field], size)
			}
		}
		s.t.Logf("compared %d tables and kinds of object", len(last))
		s.Loop.Advance(10 * time.Minute)
		for i, n := range nodes {
			if !s.ping(n, 16, time.Minute) && !s.ping(n, 100, time.Minute) {
				s.t.Errorf("node %d does not answer after the week", i)
			}
		}
	})
}
