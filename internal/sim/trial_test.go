package sim

import (
	"math"
	"net/netip"
	"slices"
	"testing"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/simnet"
	"github.com/brd-mesh/brd/mac"
)

var some = [2]float64{1e-9, math.Inf(1)}

func TestMeasurements(t *testing.T) {
	const ring = "topology: links\nlinks: [[1, 2], [2, 3], [3, 4], [4, 5], [5, 6], [6, 1]]\n"
	for _, c := range []struct {
		name, text string
		want       bounds
		missing    []string
		drop       string
	}{
		{name: "a sound mesh", text: small, missing: []string{recovered}, want: bounds{
			connected: exactly(1), addressed: exactly(1), fallbackAddressed: exactly(0), duplicateAddresses: exactly(0),
			requestCount: exactly(4), upwardDelivery: exactly(1), downwardDelivery: exactly(1), endToEndDelivery: exactly(1),
			treeHeight: exactly(4), routerCount: exactly(3), tableMean: exactly(1), tableMax: exactly(1), rootTable: exactly(1),
			setupTime: {0.5, 60}, upwardLatency: {5, 50}, downwardLatency: {5, 50}, roundTrip: {10, 100}, roundTripP95: {16, 200},
			frames: some, acks: some, "mhcl_tx_grant": {4, 100}, "rpl_tx_dio": some, controlDAO: some,
		}},
		{name: "plain RPL", text: small + "rpl: {mhcl: off}", want: bounds{
			addressed: exactly(1), tableMean: exactly(2), tableMax: exactly(3), rootTable: exactly(4),
			setupTime: {0.1, 60}, "mhcl_tx_grant": exactly(0), "rpl_tx_dao": {4, 100},
		}},
		{name: "non-storing", text: small + "rpl: {mode: non-storing}", want: bounds{
			endToEndDelivery: exactly(1), tableMax: exactly(0), rootTable: exactly(4),
		}},
		{name: "full tables", text: small + "rpl: {mhcl: off}\nroute_limit: 2", drop: "rpl_drop_no_route", missing: []string{setupTime}, want: bounds{
			upwardDelivery: exactly(1), downwardDelivery: exactly(0.5), rootTable: exactly(2),
		}},
		{name: "a root without the limit", text: small + "rpl: {mhcl: off}\nroute_limit: 2\nroot_route_limit: unlimited", want: bounds{
			downwardDelivery: exactly(0.75), tableMax: exactly(2), rootTable: exactly(3),
		}},
		{name: "an island is left out", text: "topology: links\nlinks: [[1, 2], [3, 4], [4, 5]]", want: bounds{
			connected: exactly(0.25), disconnected: exactly(3), addressed: exactly(1), requestCount: exactly(1),
		}},
		{name: "a lone root", text: small + "range: 10", missing: []string{addressed, upwardDelivery, downwardDelivery, setupTime}, want: bounds{
			connected: exactly(0),
		}},
		{name: "a dead channel", text: small + "loss: {rx: 100%}", missing: []string{setupTime, roundTrip}, want: bounds{
			connected: exactly(1), addressed: exactly(0), upwardDelivery: exactly(0), downwardDelivery: exactly(0), treeHeight: exactly(0),
		}},
		{name: "a fallback is no address", text: small + "rpl: {mhcl_timing: {interval: 60s, root: 1024}}", want: bounds{
			addressed: exactly(0), fallbackAddressed: exactly(1),
		}},
		{name: "late starts", text: small + "start_window: 100s", want: bounds{setupTime: {40, 180}}},
		{name: "an overload", text: small + "traffic: {window: 10ms, rounds: 200, payload: 1000}", drop: "mac_tx_queue_full", want: bounds{
			requestCount: exactly(800), upwardDelivery: {0, 0.5}, endToEndDelivery: {0, 0.5}, collisions: some,
		}},
		{name: "late packets are lost", text: small + "traffic: {window: 0s, wait: 1ms}\nduration: 5m", want: bounds{upwardDelivery: exactly(0)}},
		{name: "a partition after set-up", text: small + "failures: [{at: 180s, cut: [2, 3]}]", want: bounds{
			upwardDelivery: exactly(0.25), cutOffNodes: exactly(3), recovered: exactly(1),
		}},
		{name: "a way around", text: ring + "failures: [{at: 200s, kill: [2]}]\nrecovery: {deadline: 5m}", want: bounds{
			failedNodes: exactly(1), cutOffNodes: exactly(0), recovered: exactly(1), addressKept: exactly(1), recoveryTimeMax: {1, 300},
		}},
		{name: "no time to recover", text: ring + "failures: [{at: 200s, kill: [2]}]\nrecovery: {deadline: 1s, probe_interval: 500ms}", want: bounds{
			recovered: {0.25, 0.75}, addressKept: exactly(1),
		}},
		{name: "a new link", text: small + "failures: [{at: 200s, cut: [2, 3]}, {at: 200s, add: [1, 3]}]\nrecovery: {deadline: 30m}", want: bounds{
			cutOffNodes: exactly(0), recovered: exactly(1),
		}},
		{name: "a restart of the root", text: small + "failures: [{at: 200s, restart: [1], down: 20s}]\nrecovery: {deadline: 5m}", want: bounds{
			recovered: exactly(1), recoveryTime: {20, 300},
		}},
		{name: "only routers are picked", text: small + "failures: [{at: 200s, kill_routers: 100%}]", missing: []string{recovered}, want: bounds{
			failedNodes: exactly(3), cutOffNodes: exactly(1),
		}},
		{name: "a share rounds up", text: small + "failures: [{at: 200s, restart_routers: 1%}]", want: bounds{failedNodes: exactly(1)}},
		{name: "a node killed before its start stays off", text: small + "start_window: 100s\nfailures: [{at: 0s, kill: [5]}]", want: bounds{
			disconnected: exactly(1),
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := mustRun(t, mustParse(t, c.text), Options{Seeds: 3}).results[0]
			c.want.check(t, r)
			for _, key := range c.missing {
				if e := r.estimates[key]; e.count > 0 {
					t.Errorf("%s = %g, though there was nothing to measure", key, e.mean)
				}
			}
			if c.drop != "" && r.lateDrops[c.drop] == 0 {
				t.Errorf("the drops %v do not explain the losses with %s", r.lateDrops, c.drop)
			}
		})
	}
}

// faulty is a protocol whose nodes see another Env than the simulator gives them.
type faulty struct {
	protocol
	spoil func(*mesh.Env)
}

func (f faulty) start(r role) simnet.Protocol {
	return func(env mesh.Env, radio mac.Radio, self mac.ExtAddr) (mesh.Network, error) {
		if !r.root {
			f.spoil(&env)
		}
		return f.protocol.start(r)(env, radio, self)
	}
}

func runFaulty(t *testing.T, text string, spoil func(*mesh.Env)) result {
	s := mustParse(t, text)
	s.cases[0].protocol = faulty{s.cases[0].protocol, spoil}
	return mustRun(t, s, Options{Seeds: 1}).results[0]
}

// squatter also claims the root's address, for an instant.
type squatter struct{ mesh.Host }

func (s squatter) SetAddressing(a mesh.Addressing) {
	s.Host.SetAddressing(mesh.Addressing{Addresses: []netip.Addr{mhclAddresses.Addr()}})
	s.Host.SetAddressing(a)
}

func TestBriefDuplicateIsFound(t *testing.T) {
	r := runFaulty(t, small, func(env *mesh.Env) { env.Host = squatter{env.Host} })
	bounds{duplicateAddresses: exactly(1)}.check(t, r)
}

// renumbered moves every address by one.
type renumbered struct{ mesh.Host }

func (r renumbered) SetAddressing(a mesh.Addressing) {
	a.Addresses = slices.Clone(a.Addresses)
	for i := range a.Addresses {
		a.Addresses[i] = a.Addresses[i].Next()
	}
	r.Host.SetAddressing(a)
}

func TestNewAddressIsNoRecovery(t *testing.T) {
	r := runFaulty(t, small+"failures: [{at: 200s, restart: [5]}]", func(env *mesh.Env) {
		if env.Loop.Now() > defaultSetup {
			env.Host = renumbered{env.Host}
		}
	})
	bounds{recovered: exactly(0.75), addressKept: exactly(0.75)}.check(t, r)
}

type stutterer struct{ mesh.Host }

func (s stutterer) Deliver(packet []byte) {
	s.Host.Deliver(packet)
	s.Host.Deliver(packet)
}

func TestPacketCountsOnce(t *testing.T) {
	r := runFaulty(t, small, func(env *mesh.Env) { env.Host = stutterer{env.Host} })
	bounds{downwardDelivery: exactly(1), duplicatePackets: exactly(4)}.check(t, r)
}

func TestControlCountersExist(t *testing.T) {
	trial := newTrial(mustParse(t, small).cases[0], 1)
	trial.world.Loop.Advance(defaultSetup)
	counters := trial.nodes[1].Stats.Values()
	for name := range trial.protocol.controlCounters() {
		if _, exists := counters[name]; !exists {
			t.Errorf("a node has no counter %s, so it would be reported as 0", name)
		}
	}
}
