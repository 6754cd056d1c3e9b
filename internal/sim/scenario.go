// Package sim runs experiments on simulated meshes: it reads a scenario file, runs each case with
// several seeds in virtual time, and reports the means with their confidence intervals.
package sim

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/yamlfile"
	"github.com/brd-mesh/brd/pikrit"
)

// These keep a slip in a file from taking all memory, or days.
const (
	maxCases       = 1000
	maxSeeds       = 1000
	maxRuns        = 20_000
	maxNodes       = 5000
	maxNeighbours  = 200
	maxPackets     = 1_000_000 // requests, or probes, in one run
	maxListItems   = 200_000   // links, failures and their nodes, in all cases together
	maxTime        = 30 * 24 * time.Hour
	maxNodeSeconds = 2e9
	maxNameLength  = 60
)

const (
	defaultStartWindow = time.Second
	defaultSetup       = 180 * time.Second
)

// unlimited is a route limit that no mesh reaches, and that can be doubled in 32 bits.
const unlimited = 1 << 24

// Scenario is a checked scenario file.
type Scenario struct {
	cases            []*experiment
	seeds, firstSeed int
}

// experiment is one case of a scenario.
type experiment struct {
	name     string
	label    label
	topology topology
	loss     air.Config
	protocol protocol
	secured  bool
	// The route limits of the root, and of every other node.
	rootLimit, routeLimit int

	startWindow, setup, duration time.Duration
	traffic                      traffic // nil for none
	failures                     []failure
	recovery                     recoverySettings
}

// settingKeys lists what a case may set, in the order in which a sweep nests: the first varies slowest.
func settingKeys() []string {
	return slices.Concat(
		[]string{"topology", "root", "spacing", "range", "side", "links", "loss", "nodes", "leaves", "security", "start_window",
			"setup", "duration", "traffic", "failures", "recovery", "protocol"},
		protocolNames(), []string{"route_limit", "root_route_limit"})
}

// Load reads the scenario file at path. Its error lists every mistake with its line.
func Load(path string) (*Scenario, error) {
	file, err := yamlfile.Read(path)
	if err != nil {
		return nil, err
	}
	return readScenario(file)
}

func readScenario(file *yamlfile.File) (*Scenario, error) {
	top := file.Root().Section(append(settingKeys(), "seeds", "first_seed", "sweep", "cases")...)
	s := &Scenario{seeds: top["seeds"].Int(10, 1, maxSeeds), firstSeed: top["first_seed"].Int(1, 0, 1e9)}

	stacks := []stack{{top}}
	sweep := top["sweep"].Section(settingKeys()...)
	for _, key := range settingKeys() {
		if !sweep[key].Given() {
			continue
		}
		var choices []section
		for _, v := range sweep[key].NonEmptyList() {
			choices = append(choices, section{key: v})
		}
		stacks = multiply(stacks, choices, sweep[key])
	}
	if top["cases"].Given() {
		var choices []section
		for _, v := range top["cases"].NonEmptyList() {
			choices = append(choices, v.Section(append(settingKeys(), "name")...))
		}
		stacks = multiply(stacks, choices, top["cases"])
	}

	budget := listBudget(maxListItems)
	for _, settings := range stacks {
		s.cases = append(s.cases, readExperiment(settings, &budget))
	}
	if err := file.Err(); err != nil {
		return nil, err
	}
	labelCases(s.cases)
	return s, nil
}

// multiply lays each choice over each stack.
func multiply(stacks []stack, choices []section, source yamlfile.Value) []stack {
	if len(stacks)*len(choices) > maxCases {
		source.Errorf("makes more than the limit of %d cases", maxCases)
		return nil
	}
	var product []stack
	for _, below := range stacks {
		for _, choice := range choices {
			product = append(product, append(slices.Clone(below), choice))
		}
	}
	return product
}

func readExperiment(s stack, budget *listBudget) *experiment {
	loss := s.section("loss", "tx", "rx")
	e := &experiment{
		topology:    readTopology(s, budget),
		loss:        air.Config{TxLoss: readShare(loss.get("tx")), RxLoss: readShare(loss.get("rx"))},
		protocol:    readProtocol(s),
		secured:     s.get("security").Bool(true),
		routeLimit:  readRouteLimit(s.get("route_limit"), unlimited),
		startWindow: readTime(s.get("start_window"), defaultStartWindow, 0, maxTime),
		setup:       readTime(s.get("setup"), defaultSetup, time.Millisecond, maxTime),
	}
	if name := s.get("name"); name.Given() {
		if e.name = printable(name.Text()); len([]rune(e.name)) > maxNameLength {
			name.Errorf("is longer than %d characters", maxNameLength)
		}
	}
	if _, limited := e.protocol.(pikritProtocol); limited && e.topology.nodes > pikrit.MaxNodes+1 {
		s.blame("nodes", "protocol").Errorf("Pikrit has room for %d nodes, with its coordinator", pikrit.MaxNodes+1)
	}
	e.rootLimit = readRouteLimit(s.get("root_route_limit"), e.routeLimit)
	if e.startWindow > e.setup {
		s.blame("start_window", "setup").Errorf("all nodes must start within the set-up period, but start_window is %s and setup %s",
			formatTime(e.startWindow), formatTime(e.setup))
	}
	e.traffic = readTraffic(s, e)
	e.failures = readFailures(s.get("failures"), e, budget)
	e.recovery = readRecovery(s, e)

	end := e.setup
	if e.traffic != nil {
		end = max(end, e.traffic.end())
	}
	for _, f := range e.failures {
		end = max(end, f.at+e.recovery.deadline, f.at+f.down)
	}
	if e.duration = readTime(s.get("duration"), end, 0, maxTime); e.duration < end {
		s.get("duration").Errorf("ends the run before its last measurement, at %s", formatTime(end))
	}
	return e
}

func readRouteLimit(v yamlfile.Value, fallback int) int {
	if v.Is("unlimited") {
		return unlimited
	}
	return int(readNumber(v, float64(fallback), "", "must be unlimited, or a whole number from 1 to 65535", func(x float64) bool {
		return x >= 1 && x <= math.MaxUint16 && x == math.Trunc(x)
	}))
}

// checkSize refuses a job that would run for days.
func checkSize(cases []*experiment, seeds int) error {
	if seeds < 1 || seeds > maxSeeds {
		return fmt.Errorf("the number of seeds must be from 1 to %d", maxSeeds)
	}
	if len(cases)*seeds > maxRuns {
		return fmt.Errorf("%d cases with %d seeds are more than the limit of %d runs", len(cases), seeds, maxRuns)
	}
	if work := nodeSeconds(cases) * float64(seeds); work > maxNodeSeconds {
		return fmt.Errorf("nodes × virtual seconds × seeds come to %.2g over all cases, and the limit is %.2g", work, maxNodeSeconds)
	}
	return nil
}

func nodeSeconds(cases []*experiment) (sum float64) {
	for _, e := range cases {
		sum += float64(e.topology.nodes) * e.duration.Seconds()
	}
	return sum
}
