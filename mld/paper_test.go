package mld

import (
	"testing"
	"time"
)

// The scenarios are those of section 5.2 of the paper that docs/multicast.md names. Each runs with many
// seeds, as the delays are random.
func forSeeds(t *testing.T, scenario func(*link)) {
	for seed := range uint64(50) {
		scenario(newLink(t, seed, true))
	}
}

func TestPaperScenario1OneRouterAndOneHost(t *testing.T) {
	forSeeds(t, func(l *link) {
		router, host := l.router(1), l.host(2, 1)
		l.expect(12*time.Second, "1 query > ff02::1") // and no answer

		host.Join(pair1)
		l.wantHost(host, pair1, "delaying, flag")
		l.expect(0, "2 report 1 1 1 > ff02::1", "1 routing+ 1")
		l.wantRouter(router, pair1, "listeners")
		l.wantRouter(router, pair2, "no listeners")
		l.expect(10*time.Second, "2 report 1 1 1 > ff02::1")
		l.wantHost(host, pair1, "idle, flag")

		host.Leave(pair1)
		l.wantHost(host, pair1, "non-listener")
		l.expect(999*time.Millisecond, "2 done 1 1 1 > ff02::2", "1 query 1 1 > ff02::1")
		l.expect(time.Second, "1 query 1 1 > ff02::1")
		l.wantRouter(router, pair1, "checking")
		l.expect(time.Millisecond, "1 routing- 1")
		l.wantRouter(router, pair1, "no listeners")
	})
}

func TestPaperScenario2OneRouterAndTwoHosts(t *testing.T) {
	forSeeds(t, func(l *link) {
		router, host2, host3 := l.router(1), l.host(2, 1), l.host(3, 1)
		l.skip(12 * time.Second)
		host2.Join(pair1)
		l.expect(0, "2 report 1 1 1 > ff02::1", "1 routing+ 1")
		l.wantHost(host2, pair1, "delaying, flag")
		l.wantHost(host3, pair1, "non-listener")

		host3.Join(pair1)
		l.expect(0, "3 report 1 1 1 > ff02::1")
		l.wantHost(host2, pair1, "idle")
		l.expect(10*time.Second, "3 report 1 1 1 > ff02::1") // the other's repetition is suppressed

		host3.Leave(pair1)
		l.expect(0, "3 done 1 1 1 > ff02::2", "1 query 1 1 > ff02::1")
		l.wantRouter(router, pair1, "checking")
		l.wantHost(host2, pair1, "delaying")
		l.expect(5*time.Second, "2 report 1 1 1 > ff02::1")
		l.wantRouter(router, pair1, "listeners")
		l.wantHost(host2, pair1, "idle, flag")
	})
}

func TestPaperScenario3TwoRoutersAndOneHost(t *testing.T) {
	forSeeds(t, func(l *link) {
		router1, router2, host := l.router(1), l.router(2), l.host(3, 1)
		l.skip(12 * time.Second)
		host.Join(pair1)
		l.expect(10*time.Second, "3 report 1 1 1 > ff02::1", "1 routing+ 1", "3 report 1 1 1 > ff02::1")
		l.wantRouter(router1, pair1, "listeners")
		l.wantRouter(router2, pair1, "no listeners")

		host.Leave(pair1)
		l.expect(0, "3 done 1 1 1 > ff02::2", "1 query 1 1 > ff02::1")
		l.wantRouter(router1, pair1, "checking")
		l.wantRouter(router2, pair1, "no listeners")
		l.expect(5*time.Second, "1 query 1 1 > ff02::1", "1 routing- 1")
	})
}

func TestEveryRouterStaysAQuerier(t *testing.T) {
	l := newLink(t, 1, true)
	l.router(1)
	l.Advance(2 * time.Second)
	l.router(2)
	both := []string{"1 query > ff02::1", "2 query > ff02::1"}
	l.expect(29*time.Second, both...)
	l.expect(125*time.Second, both...) // a quarter of the interval after the start
	l.expect(125*time.Second, both...)
	l.expect(125*time.Second, both...)
}

func TestOneHostAnswersForAllOfItsParent(t *testing.T) {
	forSeeds(t, func(l *link) {
		near, far := l.router(1), NewRouter(Config{Loop: l.Loop, Stats: &l.stats, Self: node(9)}, func(Pair, bool) {})
		l.attach(node(9), far.Receive)
		hosts := []*Host{l.host(2, 1), l.host(3, 1), l.host(4, 1), l.host(5, 9)}
		for _, h := range hosts {
			h.Join(pair1)
		}
		l.skip(time.Minute)
		far.Stop()
		reports := l.stats.Counter("mld_tx_report")
		before := reports.Value()
		l.Advance(110 * time.Second)
		if got := reports.Value() - before; got != 2 || !near.Has(pair1) || !far.Has(pair1) {
			t.Fatalf("%d reports after one query, want one to each parent: %q", got, l.events)
		}
	})
}

func TestSilentListenerExpires(t *testing.T) {
	for _, broadcast := range []bool{false, true} {
		l := newLink(t, 1, broadcast)
		router := l.router(1)
		l.host(2, 1).Join(pair1)
		l.lose = func() bool { return true }
		l.Advance(260*time.Second - 1)
		l.wantRouter(router, pair1, "listeners")
		l.Advance(1)
		l.wantRouter(router, pair1, "no listeners")
	}
}
