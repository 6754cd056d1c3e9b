package e2e_test

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/brd-mesh/brd/internal/netns/nstest"
)

func TestPeersOpenThreadOverHTTP(t *testing.T) {
	m := newOTMesh(t)
	if m == nil {
		return
	}
	nstest.Require(t, "curl")
	host := m.borderRouter(t)
	awaitRole(t, host, "leader")
	far := m.router(t, m.router(t, host))
	sleeper := m.device(t, sleepyMode, far)
	m.reach(t, far, sleeper)
	curl := func(pattern, route string, flags ...string) {
		t.Helper()
		awaitOutput(t, host.Net, pattern, "curl", append(flags, "-s", "--noproxy", "*", "http://127.0.0.1:8081"+route)...)
	}

	curl(`"hops":2,[^{}]*"parent_link_quality":3,"role":"router"`, "/brd/v1/nodes")
	address := awaitAddress(t, sleeper).String()
	curl(regexp.QuoteMeta(address)+`[^{}]*"hops":3,[^{}]*"parent_link_quality":3,"role":"sleepy-child"`, "/brd/v1/nodes")
	curl(`"answered":true`, "/brd/v1/ping", "-d", fmt.Sprintf(`{"address": %q}`, address))
	curl(`^brd_thread_routers\{network="mesh"\} 3$`, "/metrics")
	sleeper.Kill()
	curl(`"answered":false`, "/brd/v1/ping", "-d", fmt.Sprintf(`{"address": %q}`, address))
}
