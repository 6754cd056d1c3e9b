package sim

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/mhcl"
	"github.com/brd-mesh/brd/rpl"
)

var mhclAddresses = netip.MustParsePrefix("fd00:1::ff:fe00:0/112")

type rplProtocol struct{ config rpl.Config }

func readRPL(outer stack) protocol {
	s := outer.section("rpl", "mode", "mhcl", "objective", "mhcl_timing", "multicast")
	timing := s.section("mhcl_timing", "interval", "child", "parent", "leaf", "root")
	const most = 1024
	c := rpl.Config{
		Prefix:    simPrefix,
		Mode:      readChoice(s.get("mode"), rpl.Storing, rpl.NonStoring),
		MHCL:      readChoice(s.get("mhcl"), mhcl.Aggregate, mhcl.Greedy, mhcl.Off),
		Objective: readChoice(s.get("objective"), rpl.MRHOF, rpl.OF0),
		Multicast: readChoice(s.get("multicast"), rpl.MulticastUnicast, rpl.MulticastBroadcast, rpl.MulticastMPL, rpl.MulticastOff),
		MHCLTiming: mhcl.Timing{
			Interval: readTime(timing.get("interval"), 0, time.Millisecond, time.Minute),
			Child:    timing.get("child").Int(0, 1, most),
			Parent:   timing.get("parent").Int(0, 1, most),
			Leaf:     timing.get("leaf").Int(0, 1, most),
			Root:     timing.get("root").Int(0, 1, most),
		},
	}
	if c.Mode == rpl.NonStoring && c.MHCL != mhcl.Off {
		s.refuse("mhcl", "mode", "needs mode: storing; with non-storing it can only be off")
		c.MHCL = mhcl.Off
	}
	return rplProtocol{c}
}

func (p rplProtocol) String() string {
	c := p.config
	text := "MHCL " + c.MHCL.String()
	if c.MHCL == mhcl.Off {
		text = "RPL " + c.Mode.String()
	}
	if c.Objective != rpl.MRHOF {
		text += " " + c.Objective.String()
	}
	if c.Multicast != rpl.MulticastUnicast {
		text += " multicast=" + c.Multicast.String()
	}
	t := c.MHCLTiming
	if t.Interval != 0 {
		text += " interval=" + formatTime(t.Interval)
	}
	for i, intervals := range []int{t.Child, t.Parent, t.Leaf, t.Root} {
		if intervals != 0 {
			text += fmt.Sprintf(" %s=%d", [...]string{"child", "parent", "leaf", "root"}[i], intervals)
		}
	}
	return text
}

func (p rplProtocol) start(r role) simnet.Protocol {
	config := rpl.Config{MHCLTiming: p.config.MHCLTiming} // a node learns the rest from the air
	if r.root {
		config = p.config
	}
	config.Root, config.RouteLimit = r.root, r.routeLimit
	return func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error) {
		link, err := mac.New(env, radio, mac.Config{Channel: simChannel, PAN: simPAN, Ext: self, Key: r.key})
		if err != nil {
			return nil, err
		}
		return rpl.New(env, link, config)
	}
}

func (rplProtocol) relays(int) bool { return true }

func (p rplProtocol) assigned(a netip.Addr) bool {
	return p.config.MHCL == mhcl.Off || mhclAddresses.Contains(a)
}

func (rplProtocol) inspect(n mesh.Network) (parent string, routes int) {
	if s := n.Status().RPL; s != nil {
		return s.Parent, s.Routes
	}
	return "", 0
}

func (p rplProtocol) setupEndsAtRoot() bool { return p.config.MHCL == mhcl.Off }

// controlCounters follows the MHCL paper, whose messages are kinds of DIO and DAO and count as such,
// with their acknowledgements (section 5.2). It has no reports, which do the work of a DAO.
func (rplProtocol) controlCounters() map[string]string {
	return map[string]string{
		"rpl_tx_dis": "",
		"rpl_tx_dio": controlDIO, "mhcl_tx_grant": controlDIO, "mhcl_tx_grant_ack": controlDIO,
		"rpl_tx_dao": controlDAO, "rpl_tx_dao_ack": controlDAO,
		"mhcl_tx_request": controlDAO, "mhcl_tx_request_ack": controlDAO,
		"mhcl_tx_report": controlDAO, "mhcl_tx_confirm": controlDAO,
	}
}
