package sim

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

var failureActions = []string{"kill", "restart", "kill_routers", "restart_routers", "kill_leader", "restart_leader", "cut", "add"}

// failure is one timed change to the mesh.
type failure struct {
	at     time.Duration
	action string
	nodes  []int
	share  float64 // of the routers
	link   link
	down   time.Duration // between the halves of a restart
}

func (f failure) restarts() bool { return strings.HasPrefix(f.action, "restart") }

func readFailures(list yamlfile.Value, e *experiment, budget *listBudget) (failures []failure) {
	nodes := e.topology.nodes
	for _, item := range budget.list(list) {
		keys := item.Section(append([]string{"at", "down"}, failureActions...)...)
		given := slices.DeleteFunc(slices.Clone(failureActions), func(action string) bool { return !keys[action].Given() })
		if len(given) != 1 {
			item.Errorf("each item needs exactly one of: %s", strings.Join(failureActions, ", "))
			continue
		}
		f := failure{
			action: given[0],
			at:     readTime(keys["at"].Required(), 0, 0, maxTime),
			down:   readTime(keys["down"], 0, 0, maxTime),
		}
		if keys["down"].Given() && !f.restarts() {
			keys["down"].Errorf("applies only to restart, restart_routers and restart_leader")
		}
		switch v := keys[f.action]; f.action {
		case "kill", "restart":
			for _, number := range budget.list(v) {
				f.nodes = append(f.nodes, number.Int(1, 1, nodes)-1)
			}
			if len(f.nodes) == 0 && *budget >= 0 {
				v.Errorf("needs a list of node numbers, such as [2, 7]")
			}
		case "cut", "add":
			f.link = readLink(v, nodes)
		case "kill_leader", "restart_leader":
			if _, elects := e.protocol.(partitioned); !elects {
				v.Errorf("needs protocol: thread")
			} else if !v.Bool(true) {
				v.Errorf("can only be true; remove the item instead")
			}
		default:
			f.share = readShare(v)
		}
		failures = append(failures, f)
	}
	return failures
}

func (f failure) String() string {
	var what string
	switch verb, ofRouters := strings.CutSuffix(f.action, "_routers"); {
	case ofRouters:
		what = fmt.Sprintf("%s %s of routers", verb, formatShare(f.share))
	case strings.HasSuffix(f.action, "_leader"):
		what = strings.Replace(f.action, "_", " the ", 1)
	case len(f.nodes) == 1:
		what = fmt.Sprintf("%s node %d", verb, f.nodes[0]+1)
	case len(f.nodes) > 1:
		what = fmt.Sprintf("%s %d nodes", verb, len(f.nodes))
	default:
		what = fmt.Sprintf("%s %d-%d", verb, f.link[0]+1, f.link[1]+1)
	}
	if f.down > 0 {
		what += " for " + formatTime(f.down)
	}
	return what + " at " + formatTime(f.at)
}

// failuresByTime groups the failures that happen together, and share a measurement of the recovery.
func (e *experiment) failuresByTime() map[time.Duration][]failure {
	groups := map[time.Duration][]failure{}
	for _, f := range e.failures {
		groups[f.at] = append(groups[f.at], f)
	}
	return groups
}

func (t *trial) scheduleFailures() {
	if len(t.failures) == 0 {
		return
	}
	groups, random, log := t.failuresByTime(), t.random(streamFailures), newRecoveryLog(t)
	for _, at := range slices.Sorted(maps.Keys(groups)) {
		t.at(at, func() {
			for _, f := range groups[at] {
				t.apply(f, random)
			}
			log.begin()
		})
	}
}

func (t *trial) apply(f failure, random *rand.Rand) {
	victims := f.nodes
	switch f.action {
	case "cut", "add":
		t.setLink(f.link, f.action == "add")
	case "kill_routers", "restart_routers":
		victims = t.pickRouters(f.share, random)
	case "kill_leader", "restart_leader":
		victims = t.census(t.protocol.(partitioned)).leaders
	}
	t.sample.values[failedNodes] += float64(len(victims))
	for _, index := range victims {
		t.kill(t.nodes[index])
		if f.restarts() {
			t.bootAfter(t.nodes[index], f.down)
		}
	}
}

// pickRouters rounds up, so that a failure is never milder than the file says.
func (t *trial) pickRouters(share float64, random *rand.Rand) (routers []int) {
	if p, elects := t.protocol.(partitioned); elects {
		routers = slices.DeleteFunc(t.census(p).routers, func(index int) bool { return index == 0 })
	} else {
		for index, isRouter := range t.tree().isRouter {
			if isRouter {
				routers = append(routers, index)
			}
		}
	}
	random.Shuffle(len(routers), func(i, j int) { routers[i], routers[j] = routers[j], routers[i] })
	return routers[:int(math.Ceil(tidy(share*float64(len(routers)))))]
}
