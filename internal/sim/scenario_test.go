package sim

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/mhcl"
	"github.com/brd-mesh/brd/rpl"
)

const configs = "../../configs/sim"

func configFiles(t testing.TB) []string {
	paths, err := filepath.Glob(filepath.Join(configs, "*.yaml"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scenarios in %s: %v", configs, err)
	}
	return paths
}

func TestConfigsLoad(t *testing.T) {
	counts := map[string]int{"mhcl-169-lossy.yaml": 8, "mhcl-paper.yaml": 300}
	for _, path := range configFiles(t) {
		s, err := Load(path)
		if err != nil {
			t.Fatal(err)
		}
		if err := checkSize(s.cases, s.seeds); err != nil {
			t.Errorf("%s: %v", path, err)
		}
		if want, known := counts[filepath.Base(path)]; known && (len(s.cases) != want || s.seeds != 10) {
			t.Errorf("%s has %d cases with %d seeds, want %d with 10", path, len(s.cases), s.seeds, want)
		}
	}
}

func TestExampleHasEveryKey(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(configs, "example.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	for _, key := range append(settingKeys(), failureActions...) {
		if !strings.Contains(string(text), key+":") {
			t.Errorf("the example lacks %s", key)
		}
	}
}

func TestLaterLayersWinKeyByKey(t *testing.T) {
	s := mustParse(t, `
topology: grid
nodes: 4
loss: {tx: 5%}
rpl: {mhcl: greedy, objective: of0, mhcl_timing: {interval: 10ms, child: 1, parent: 2, leaf: 3, root: 4}}
sweep:
  nodes: [9, 16]
  loss: [{rx: 0.1}, {tx: 0}]
cases:
  - {}
  - {rpl: {mode: non-storing}, route_limit: 7, root_route_limit: unlimited}
`)
	var labels []string
	for _, e := range s.cases {
		labels = append(labels, e.label.String())
	}
	const timing = " of0 interval=0.01s child=1 parent=2 leaf=3 root=4"
	if len(labels) != 8 || labels[0] != "5% tx loss, 10% rx loss, 9 nodes, MHCL greedy"+timing ||
		labels[7] != "no loss, 16 nodes, RPL non-storing"+timing+", 7 routes, root unlimited" {
		t.Errorf("cases:\n%s", strings.Join(labels, "\n"))
	}
	want := rpl.Config{
		Prefix: simPrefix, MHCL: mhcl.Greedy, Objective: rpl.OF0,
		MHCLTiming: mhcl.Timing{Interval: 10 * time.Millisecond, Child: 1, Parent: 2, Leaf: 3, Root: 4},
	}
	if got := s.cases[0].protocol; !reflect.DeepEqual(got, rplProtocol{want}) {
		t.Errorf("protocol %#v, want %#v", got, want)
	}
}

func TestLabelsAreDistinct(t *testing.T) {
	s := mustParse(t, "{topology: line, nodes: 3, sweep: {duration: [10m, 20m]}}")
	if s.cases[0].label == s.cases[1].label {
		t.Errorf("both cases are called %s", s.cases[0].label)
	}
}

func TestSpellingsMeanTheSame(t *testing.T) {
	plain := mustParse(t, "topology: grid\nnodes: 9\nloss: {rx: 0.1}\nsetup: 120s\nrange: 45\nrpl: {mhcl: 'off'}")
	typed := mustParse(t, "\ufeffTopology: GRID\r\nNodes: '9'\r\nloss: {RX: 10 %}\r\nsetup: 2 Min\r\nrange: 45 M\r\nRPL: {mhcl: false}")
	if !reflect.DeepEqual(plain, typed) {
		t.Errorf("got %+v, want %+v", typed.cases[0], plain.cases[0])
	}
}

const small = "topology: line\nnodes: 5\n"

func repeated(item string, count int) string {
	return "[" + strings.Join(slices.Repeat([]string{item}, count), ", ") + "]"
}

var badFiles = []struct{ text, message string }{
	{"", "1: topology: is missing"},
	{"topology: grid", "1: nodes: is missing"},
	{"topology: gird\nnodes: 4", `1: topology: must be one of: grid, uniform, line, links; did you mean "grid"?`},
	{"topology: grid\nnodes: 1000000", "2: nodes: must be a whole number from 2 to 5000"},
	{"topology: grid\nnodes: [4, 9]", "2: nodes: must be a single value"},
	{"topology: grid\nnodes: 5000\nrange: 5000", "3: range: gives a node about 4999 neighbours, and the limit is 200"},
	{"topology: links", "1: links: is missing"},
	{"topology: links\nlinks: []", "2: links: needs at least one item"},
	{"topology: links\nlinks: [[1, 2, 3]]", "2: links: a link is two node numbers"},
	{"topology: links\nlinks: [[2, 2]]", "2: links: a link needs two different nodes"},
	{"topology: links\nlinks: [[1, 4]]\nnodes: 3", "2: links: must be a whole number from 1 to 3"},
	{"topology: links\nlinks: [[1, 2]]\nrange: 9", "3: range: does not apply to topology: links"},
	{small + "links: [[1, 2]]", "3: links: needs topology: links"},
	{small + "side: 9", "3: side: needs topology: uniform"},
	{small + "sede: 3", `3: unknown key "sede"; did you mean`},
	{small + "seeds: 0", "3: seeds: must be a whole number from 1 to 1000"},
	{small + "spacing: NaN", "3: spacing: must be a number of metres"},
	{small + "loss: 10%", `3: loss: expected "key: value" lines, with keys from: tx, rx`},
	{small + "loss: {tx: 10}", "3: tx: must be a share from 0% to 100%"},
	{small + "loss:\n  rx: 0,1", "4: rx: must be a share"},
	{small + "setup: 180", "3: setup: must be a time from 0.001s to 720h with its unit"},
	{small + "start_window: 1h", "3: start_window: all nodes must start within the set-up period"},
	{small + "duration: 200s", "3: duration: ends the run before its last measurement, at 270s"},
	{small + "route_limit: 0", "3: route_limit: must be unlimited, or a whole number"},
	{small + "protocol: zigbee", "3: protocol: must be one of: lwmesh, pikrit, rpl, thread"},
	{small + "thread: {routers: 2}", "3: thread: needs protocol: thread"},
	{small + "failures: [{at: 1s, kill_leader: true}]", "3: kill_leader: needs protocol: thread"},
	{small + "protocol: thread\nfailures: [{at: 1s, kill_leader: no}]", "4: kill_leader: can only be true"},
	{small + "protocol: thread\nsecurity: false", "4: security: cannot be off"},
	{small + "protocol: thread\nroute_limit: 5", "4: route_limit: does not apply"},
	{small + "leaves: 4000", "3: leaves: gives a node more than"},
	{small + "rpl: {mode: non-storing, mhcl: greedy}", "3: mhcl: needs mode: storing"},
	{small + "traffic: {start: 10s}", "3: start: must not be before set-up ends, at 180s"},
	{small + "traffic: {rounds: 900000, window: 1ms}", "3: rounds: makes more than the limit"},
	{small + "traffic: {payload: 1233}", "3: payload: must be a whole number from 4 to 1232"},
	{small + "failures: [{kill: [2]}]", "3: at: is missing"},
	{small + "failures: [{at: 1s, kill: [6]}]", "3: kill: must be a whole number from 1 to 5"},
	{small + "failures: [{at: 1s, kill: []}]", "3: kill: needs a list of node numbers"},
	{small + "failures: [{at: 1s, kill_routers: 1}]", "3: kill_routers: must be a share"},
	{small + "failures: [{at: 1s, kill: [2], cut: [1, 2]}]", "3: failures: each item needs exactly one of"},
	{small + "failures: [{at: 1s, kill: [2], down: 1s}]", "3: down: applies only to restart"},
	{small + "failures: [{at: 1s, kill: [2]}]\nrecovery: {deadline: 700h}", "3: failures: may need 2520000 probes"},
	{small + "recovery: {deadline: 2s}", "3: deadline: some nodes would never be probed"},
	{small + "cases: []", "3: cases: needs at least one item"},
	{small + "sweep: {nodes: 9}", "3: nodes: must be a list"},
	{small + "sweep: {range: " + repeated("50", 40) + ", nodes: " + repeated("9", 40) + "}", "3: nodes: makes more than the limit of 1000 cases"},
	{small + "failures: [{at: 1s, kill: " + repeated("2", 500) + "}]\ncases: " + repeated("{}", 500), "3: kill: the lists of all cases together"},
}

func TestBadFiles(t *testing.T) {
	for _, c := range badFiles {
		_, err := parse(c.text)
		if err == nil || !strings.HasPrefix(err.Error(), "s.yaml:"+c.message) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%.80q: got %v, want only %q", c.text, err, c.message)
		}
	}
}

func FuzzScenario(f *testing.F) {
	for _, path := range configFiles(f) {
		text, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(string(text))
	}
	for _, c := range badFiles {
		if len(c.text) < 200 {
			f.Add(c.text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := parse(text)
		if err != nil {
			return
		}
		if len(s.cases) == 0 || len(s.cases) > maxCases {
			t.Fatalf("accepted %d cases", len(s.cases))
		}
		for _, e := range s.cases {
			if e.topology.nodes < 2 || e.topology.nodes > maxNodes || e.duration < e.setup {
				t.Fatalf("accepted %+v", e)
			}
		}
		// What the reader accepts must run.
		if last := s.cases[len(s.cases)-1]; last.topology.nodes <= 16 && last.duration <= 5*time.Minute && len(text) < 4000 {
			if r, ok := last.traffic.(requestReply); !ok || r.rounds <= 10 {
				mustRun(t, s, Options{Seeds: 1, Case: len(s.cases)})
			}
		}
	})
}
