package sim

import "testing"

func TestMulticastIsCountedAsOnTheAir(t *testing.T) {
	const line = "topology: line\nnodes: 4\nseeds: 1\nsetup: 40s\n"
	for text, want := range map[string]bounds{
		"traffic: {kind: multicast, listeners: 100%}": {
			groupListeners: exactly(3), groupDelivery: exactly(1), groupDuplicates: exactly(0), groupDataFrames: {3, 3.3},
		},
		"traffic: {kind: multicast, listeners: 100%, payload: 150}\nsecurity: false": {groupDelivery: exactly(1), groupDataFrames: {6, 9}},
		"traffic: {kind: multicast, listeners: 100%, source: 4}":                     {groupListeners: exactly(2), groupDelivery: exactly(1)},
		"traffic: {kind: multicast, listeners: 100%}\nloss: {tx: 20%}":               {groupDataFrames: {4, 5.6}},
		"traffic: {kind: multicast, listeners: 100%}\nrpl: {multicast: off}":         {groupDelivery: exactly(0)},
		"traffic: {kind: multicast, listeners: 0%}":                                  {groupDataFrames: exactly(0), groupControl: exactly(0)},
		"traffic: {kind: multicast, listeners: 100%, start: 10m}\nprotocol: thread":  {groupDelivery: {0.95, 1}, groupDuplicates: exactly(0)},
	} {
		t.Run(text, func(t *testing.T) { want.check(t, mustRun(t, mustParse(t, line+text), Options{}).results[0]) })
	}
}

func TestMulticastMeetsItsTargetAt169Nodes(t *testing.T) {
	report := mustRun(t, mustParse(t, `{topology: grid, nodes: 169, seeds: 1, setup: 90s, loss: {rx: 10%},
		traffic: {kind: multicast, listeners: 10%, rounds: 12}, sweep: {rpl: [{multicast: unicast}, {multicast: mpl}]}}`), Options{})
	flooding := report.results[1].estimates[groupDataFrames].mean
	bounds{
		groupListeners: exactly(17), groupDelivery: {0.99, 1}, groupDuplicates: exactly(0), groupDataFrames: {17, flooding / 2},
	}.check(t, report.results[0])
}
