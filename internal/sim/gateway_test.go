package sim

import (
	"strings"
	"testing"
)

func TestMeshesWithoutIP(t *testing.T) {
	const line = "seeds: 2\ntopology: line\nsetup: 30s\n"
	all := bounds{addressed: exactly(1), endToEndDelivery: exactly(1)}
	for text, want := range map[string]bounds{
		line + "nodes: 5\nprotocol: lwmesh":                          all,
		line + "nodes: 4\nprotocol: lwmesh\nlwmesh: {routing: aodv}": all,
		line + "nodes: 5\nprotocol: pikrit":                          all,
		line + "nodes: 6\nprotocol: pikrit":                          {endToEndDelivery: exactly(0.8)}, // four hops at most
		// Eight frames of 98 bytes take 26 ms of airtime, before backoff and acknowledgements.
		line + "nodes: 5\nprotocol: pikrit\nsecurity: false\ntraffic: {kind: ping}": {requestCount: exactly(10), endToEndDelivery: exactly(1), roundTrip: {26, 50}},
		line + "nodes: 6\nprotocol: pikrit\ntraffic: {kind: ping}":                  {endToEndDelivery: exactly(0)},
	} {
		t.Log(text)
		want.check(t, mustRun(t, mustParse(t, text), Options{}).results[0])
	}
}

func TestWhatMeshesWithoutIPCannotDo(t *testing.T) {
	for text, want := range map[string]string{
		"nodes: 255\nprotocol: pikrit":                           "Pikrit has room for 254 nodes",
		"nodes: 4\nprotocol: lwmesh\ntraffic: {kind: multicast}": "needs protocol: rpl or thread",
		"nodes: 4\nprotocol: lwmesh\nroute_limit: 8":             "does not apply to protocol: lwmesh",
	} {
		if _, err := parse("topology: line\n" + text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}
