package sim

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// label tells a case from the others in its file. A plot has a panel for each setting, and in it a line
// for each series.
type label struct{ setting, size, series string }

func (l label) String() string { return joinGiven(l.setting, l.size, l.series) }

func joinGiven(parts ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(parts), func(s string) bool { return s == "" }), ", ")
}

// trait describes one side of a case.
type trait func(*experiment) string

var (
	settingTraits = []trait{describeTopology, describeLoss, describeTraffic, describeFailures, describeTimes, describeSecurity}
	seriesTraits  = []trait{describeProtocol, describeLimit}
)

// labelCases names each case by the traits that vary. A name stands for what its cases have in common.
func labelCases(cases []*experiment) {
	byName, taken := map[string][]*experiment{}, map[label]int{}
	for _, e := range cases {
		byName[e.name] = append(byName[e.name], e)
	}
	for name, peers := range byName {
		setting, series := varying(peers, settingTraits...), varying(peers, seriesTraits...)
		if name == "" && len(series) == 0 {
			series = []trait{describeProtocol}
		}
		size := varying(cases, describeSize)
		for _, e := range peers {
			e.label = label{e.describe(setting), e.describe(size), joinGiven(name, e.describe(series))}
		}
	}
	for _, e := range cases {
		if taken[e.label]++; taken[e.label] > 1 {
			e.label.series += fmt.Sprintf(" (%d)", taken[e.label])
		}
	}
}

func varying(cases []*experiment, traits ...trait) []trait {
	return slices.DeleteFunc(slices.Clone(traits), func(t trait) bool {
		first := t(cases[0])
		return !slices.ContainsFunc(cases, func(e *experiment) bool { return t(e) != first })
	})
}

func (e *experiment) describe(traits []trait) string {
	parts := make([]string, len(traits))
	for i, t := range traits {
		parts[i] = t(e)
	}
	return joinGiven(parts...)
}

// inCommon describes what all the cases share.
func inCommon(cases []*experiment) string {
	traits := slices.Concat([]trait{describeSize}, settingTraits, seriesTraits)
	return cases[0].describe(slices.DeleteFunc(traits, func(t trait) bool { return len(varying(cases, t)) > 0 }))
}

func describeSize(e *experiment) string { return fmt.Sprintf("%d nodes", e.topology.nodes) }

func describeProtocol(e *experiment) string { return e.protocol.String() }

func describeTopology(e *experiment) string {
	if e.topology.kind == "links" {
		return joinGiven(e.topology.details()...)
	}
	return joinGiven(e.topology.kind, joinGiven(e.topology.details()...))
}

func describeLoss(e *experiment) string {
	var tx, rx string
	if e.loss.TxLoss > 0 {
		tx = formatShare(e.loss.TxLoss) + " tx loss"
	}
	if e.loss.RxLoss > 0 {
		rx = formatShare(e.loss.RxLoss) + " rx loss"
	}
	return cmp.Or(joinGiven(tx, rx), "no loss")
}

func describeTraffic(e *experiment) string {
	if e.traffic == nil {
		return "no traffic"
	}
	return e.traffic.String()
}

func describeFailures(e *experiment) string {
	switch len(e.failures) {
	case 0:
		return ""
	case 1:
		return e.failures[0].String()
	default:
		return fmt.Sprintf("%d failures", len(e.failures))
	}
}

func describeTimes(e *experiment) string {
	var start, setup string
	if e.startWindow != defaultStartWindow {
		start = "start within " + formatTime(e.startWindow)
	}
	if e.setup != defaultSetup {
		setup = "set-up " + formatTime(e.setup)
	}
	return joinGiven(start, setup)
}

func describeSecurity(e *experiment) string {
	if e.secured {
		return ""
	}
	return "no security"
}

func describeLimit(e *experiment) string {
	var nodes, root string
	if e.routeLimit != unlimited {
		nodes = fmt.Sprintf("%d routes", e.routeLimit)
	}
	switch e.rootLimit {
	case e.routeLimit:
	case unlimited:
		root = "root unlimited"
	default:
		root = fmt.Sprintf("%d routes at the root", e.rootLimit)
	}
	return joinGiven(nodes, root)
}

// printable keeps a case's name from steering a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) || unicode.Is(unicode.Join_Control, r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}
