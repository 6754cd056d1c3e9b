package mld

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/loop"
)

const (
	// changeInterval is MLDv2's Unsolicited Report Interval (RFC 3810, section 9.11).
	changeInterval = time.Second
	// maxSources fit in one report. A group with more is asked for from all.
	maxSources   = 64
	maxReportLen = 1280
)

var allV2Routers = netip.MustParseAddr("ff02::16")

// Upstream is a proxy's host side on a LAN (RFC 4605, section 4.1): it speaks standard MLDv2, or MLDv1
// to a querier that has only that. Config.Broadcast has no effect on it.
type Upstream struct {
	config Config
	// groups holds the sources of each, and none for all sources.
	groups map[netip.Addr][]netip.Addr
	// changed counts the reports of a change that are still to be sent. asked are those that a query wants.
	changed map[netip.Addr]int
	asked   map[netip.Addr]bool

	repeat, answer *loop.Timer
	oldQuerier     time.Duration // until when
}

// NewUpstream returns a host that is in no group.
func NewUpstream(config Config) *Upstream {
	config.timing = config.withDefaults()
	u := &Upstream{config: config, changed: map[netip.Addr]int{}, asked: map[netip.Addr]bool{}}
	u.repeat, u.answer = config.Loop.NewTimer(u.reportChanges), config.Loop.NewTimer(u.reportAsked)
	return u
}

// SetPairs replaces the memberships with those of a sorted list.
func (u *Upstream) SetPairs(pairs []Pair) {
	before := u.groups
	u.groups = map[netip.Addr][]netip.Addr{}
	for _, pair := range pairs {
		switch sources, known := u.groups[pair.Group]; {
		case !pair.Source.IsValid() || len(sources) == maxSources:
			u.groups[pair.Group] = nil
		case !known || sources != nil:
			u.groups[pair.Group] = append(sources, pair.Source)
		}
	}
	isNews := false
	for _, group := range slices.Concat(sortedKeys(before), sortedKeys(u.groups)) {
		old, was := before[group]
		if sources, is := u.groups[group]; was != is || !slices.Equal(old, sources) {
			u.changed[group], isNews = u.config.robustness, true
		}
	}
	if isNews {
		u.reportChanges()
	}
}

// Stop leaves every group, with a single report.
func (u *Upstream) Stop() {
	u.SetPairs(nil)
	u.repeat.Stop()
	u.answer.Stop()
}

func sortedKeys[T any](m map[netip.Addr]T) []netip.Addr {
	return slices.SortedFunc(maps.Keys(m), netip.Addr.Compare)
}

// Receive takes a message from the LAN, and ignores all but queries.
func (u *Upstream) Receive(m Message) {
	if m.kind != typeQuery || m.from.IsUnspecified() {
		return
	}
	if m.firstVersion {
		u.oldQuerier = u.config.Loop.Now() + u.config.listenerInterval()
	}
	for group := range u.groups {
		if len(m.records) == 0 || m.records[0].group == group {
			u.asked[group] = true
		}
	}
	if len(u.asked) > 0 {
		u.answer.Within(u.config.Loop.Between(0, m.delay))
	}
}

func (u *Upstream) reportChanges() {
	groups := sortedKeys(u.changed)
	u.report(groups, toInclude, toExclude)
	for _, group := range groups {
		if u.changed[group]--; u.changed[group] == 0 {
			delete(u.changed, group)
		} else {
			u.repeat.Within(u.config.Loop.Between(changeInterval/10, changeInterval))
		}
	}
}

func (u *Upstream) reportAsked() {
	maps.DeleteFunc(u.asked, func(group netip.Addr, _ bool) bool {
		_, joined := u.groups[group]
		return !joined
	})
	u.report(sortedKeys(u.asked), isInclude, isExclude)
	clear(u.asked)
}

// report tells the whole state of each group. To include no source is to leave.
func (u *Upstream) report(groups []netip.Addr, include, exclude uint8) {
	if u.config.Loop.Now() < u.oldQuerier {
		u.reportFirstVersion(groups)
		return
	}
	const recordLen, countAt = 4 + addrLen, ip6.HeaderLen + routerAlertLen + 6
	for len(groups) > 0 {
		b, count := append(beginICMP(u.config.Self, allV2Routers, typeReportV2), 0, 0, 0, 0), uint16(0)
		for ; len(groups) > 0 && len(b)+recordLen+addrLen*len(u.groups[groups[0]]) <= maxReportLen; groups = groups[1:] {
			kind := include
			sources, joined := u.groups[groups[0]]
			if joined && sources == nil {
				kind = exclude
			}
			b = ip6.AppendAddr(append(b, kind, 0, 0, uint8(len(sources))), groups[0])
			for _, source := range sources {
				b = ip6.AppendAddr(b, source)
			}
			count++
		}
		binary.BigEndian.PutUint16(b[countAt:], count)
		u.config.Send(finish(b))
	}
}

func (u *Upstream) reportFirstVersion(groups []netip.Addr) {
	for _, group := range groups {
		if _, joined := u.groups[group]; joined {
			u.config.Send(finish(begin(u.config.Self, group, typeReport, 0, group)))
		} else {
			u.config.Send(finish(begin(u.config.Self, allRouters, typeDone, 0, group)))
		}
	}
}
