package rpl

import (
	"time"

	"github.com/brd-mesh/brd/loop"
)

// probe asks a neighbour for its DIO until it answers. That proves the link in both directions, and
// brings the rank, version and DTSN that Trickle may not repeat for minutes.
type probe struct {
	node   *Node
	target *neighbor
	sent   int
	timer  *loop.Timer
	// giveUp is asked after each silence, and ends the probe by returning true.
	giveUp func(unanswered int) bool
	failed func(*neighbor)
}

func newProbe(n *Node, giveUp func(int) bool, failed func(*neighbor)) *probe {
	p := &probe{node: n, giveUp: giveUp, failed: failed}
	p.timer = n.env.Loop.NewTimer(p.send)
	return p
}

// start does nothing while a probe is under way.
func (p *probe) start(target *neighbor) {
	if p.target == nil {
		p.target, p.sent = target, 0
		p.send()
	}
}

func (p *probe) stop() {
	p.target = nil
	p.timer.Stop()
}

func (p *probe) send() {
	switch target := p.target; {
	case !p.node.mac.RadioUp():
		p.sent = 0 // the silence is not the neighbour's fault
	case p.giveUp(p.sent):
		p.stop()
		p.failed(target)
		return
	default:
		p.sent++
		p.node.sendDIS(target)
	}
	p.timer.Reset(p.node.env.Loop.Between(600*time.Millisecond, time.Second))
}
