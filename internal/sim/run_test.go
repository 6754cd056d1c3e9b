package sim

import (
	"context"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/brd-mesh/brd/internal/pcap"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestSeedDecidesEverything(t *testing.T) {
	const text = `
seeds: 3
topology: uniform
nodes: 36
loss: {tx: 5%, rx: 5%}
failures: [{at: 190s, kill_routers: 20%}, {at: 200s, restart_routers: 20%, down: 3s}, {at: 210s, restart: [1]}]
sweep:
  rpl: [{mhcl: aggregate}, {mhcl: greedy}, {mhcl: off}, {mode: non-storing}]
`
	run := func(text string, workers int) string {
		asJSON, err := json.Marshal(mustRun(t, mustParse(t, text), Options{workers: workers}))
		if err != nil {
			t.Fatal(err)
		}
		return string(asJSON)
	}
	alone := run(text, 1)
	if together := run(text, 7); together != alone {
		t.Errorf("one worker gave\n%s\nand seven\n%s", alone, together)
	}
	if run(text+"first_seed: 100", 2) == alone {
		t.Error("other seeds gave the same result")
	}
}

func TestOneCaseRunsAsAmongTheOthers(t *testing.T) {
	s := mustParse(t, small+"seeds: 2\nsweep: {nodes: [3, 4]}")
	if all, one := mustRun(t, s, Options{}).results, mustRun(t, s, Options{Case: 2}).results; !reflect.DeepEqual(all[1:], one) {
		t.Errorf("got %+v, want %+v", one, all[1:])
	}
}

func TestProgress(t *testing.T) {
	var last Progress
	var finished []string
	mustRun(t, mustParse(t, small+"sweep: {nodes: [3, 4]}"), Options{workers: 1, Progress: func(p Progress) {
		if last = p; p.Finished != "" {
			finished = append(finished, p.Finished)
		}
	}})
	if want := []string{"3 nodes, MHCL aggregate", "4 nodes, MHCL aggregate"}; !slices.Equal(finished, want) ||
		math.Abs(last.Done-1) > 1e-6 || last.CasesDone != 2 || last.Cases != 2 {
		t.Errorf("finished %q, and ended with %+v", finished, last)
	}
}

func TestCancelStopsAtOnce(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var steps int
	report, err := mustParse(t, small+"duration: 100h").Run(ctx, Options{workers: 2, Progress: func(Progress) {
		steps++
		cancel()
	}})
	if report != nil || !errors.Is(err, context.Canceled) || steps > 2 {
		t.Errorf("got %v and %v after %d steps", report, err, steps)
	}
}

func TestRefusedRuns(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing", "air.pcap")
	for _, c := range []struct {
		text    string
		options Options
		message string
	}{
		{small, Options{Seeds: 1001}, "seeds must be from 1 to 1000"},
		{small, Options{Case: 2}, "there is no case 2"},
		{small, Options{Pcap: missing}, missing},
		{small, Options{Out: os.DevNull}, "not a directory"},
		{small + "cases: " + repeated("{}", 30), Options{Seeds: 1000}, "limit of 20000 runs"},
		{"{topology: grid, nodes: 5000, duration: 700h}", Options{}, "the limit is 2e+09"},
	} {
		if _, err := mustParse(t, c.text).Run(t.Context(), c.options); err == nil || !strings.Contains(err.Error(), c.message) {
			t.Errorf("%+v: got %v, want %q", c.options, err, c.message)
		}
	}
}

func readFile(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestPcapHoldsEveryFrame(t *testing.T) {
	path := filepath.Join(t.TempDir(), "air.pcap")
	r := mustRun(t, mustParse(t, small+"sweep: {nodes: [3, 4]}"), Options{Seeds: 1, Pcap: path}).results[0]
	records, err := pcap.Parse(readFile(t, path))
	if want := r.estimates[frames].mean + r.estimates[acks].mean; err != nil || float64(len(records)) != want {
		t.Errorf("read %d frames and %v, want %g", len(records), err, want)
	}
}

func TestFiles(t *testing.T) {
	const name = `<script>&"%d`
	for layout, sweep := range map[string]string{"rows": "{loss: [{tx: 1%}, {tx: 2%}]}", "panels": "{nodes: [4, 5]}"} {
		t.Run(layout, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "new")
			mustRun(t, mustParse(t, small+"sweep: "+sweep+"\ncases: [{name: '"+name+"'}]"), Options{Seeds: 3, Out: dir})

			if table := string(readFile(t, dir, "results.txt")); !strings.Contains(table, name) || !strings.Contains(table, "±") {
				t.Errorf("table:\n%s", table)
			}
			var results struct {
				Runs []struct {
					Addressed float64            `json:"addressed"`
					Down      float64            `json:"downward_delivery"`
					Margins   map[string]float64 `json:"ci95"`
				} `json:"runs"`
			}
			err := json.Unmarshal(readFile(t, dir, "results.json"), &results)
			if runs := results.Runs; err != nil || len(runs) != 2 || runs[0].Addressed != 1 || runs[0].Down != 1 || runs[0].Margins[roundTrip] <= 0 {
				t.Errorf("JSON: %+v, %v", results, err)
			}
			var svg struct {
				Texts []string `xml:"text"`
				Paths []struct {
					Class string `xml:"class,attr"`
				} `xml:"path"`
			}
			if err := xml.Unmarshal(readFile(t, dir, "round_trip_ms.svg"), &svg); err != nil {
				t.Fatal(err)
			}
			var bars int
			for _, path := range svg.Paths {
				if path.Class == "ci" {
					bars++
				}
			}
			if bars != 2 || !strings.Contains(strings.Join(svg.Texts, "\n"), name) {
				t.Errorf("the plot has %d error bars, and the texts %q", bars, svg.Texts)
			}
			if _, err := os.Stat(filepath.Join(dir, "recovered.svg")); err == nil {
				t.Error("there is a plot of what was not measured")
			}
		})
	}
}

func TestAxesCoverTheirValues(t *testing.T) {
	for _, values := range [][2]float64{{0, 0}, {99, 100}, {11.9, 100}, {0, 0.03}, {0, 24}, {0, 37206}} {
		a := newAxis(values[0], values[1])
		if ticks := a.ticks(); len(ticks) < 3 || len(ticks) > 9 || ticks[0] > values[0] || tidy(ticks[len(ticks)-1]) < values[1] {
			t.Errorf("%v has the ticks %v", values, ticks)
		}
	}
}

// BenchmarkTenMinutes runs ten virtual minutes at 10% loss, with a request from each node in each minute
// after set-up. The peak is all that the Go runtime held from the system.
func BenchmarkTenMinutes(b *testing.B) {
	for _, kind := range []string{"grid", "uniform"} {
		for _, nodes := range []int{100, 300, 1000} {
			b.Run(fmt.Sprintf("%s/%d", kind, nodes), func(b *testing.B) {
				s := mustParse(b, fmt.Sprintf("{topology: %s, nodes: %d, loss: {rx: 10%%}, traffic: {rounds: 6}, duration: 10m}", kind, nodes))
				memory := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
				var peak uint64
				var r result
				debug.FreeOSMemory()
				for b.Loop() {
					r = mustRun(b, s, Options{Seeds: 1, Progress: func(Progress) {
						metrics.Read(memory)
						peak = max(peak, memory[0].Value.Uint64()-memory[1].Value.Uint64())
					}}).results[0]
				}
				b.ReportMetric(float64(peak)/1e6, "peak-MB")
				for _, key := range []string{frames, addressed, endToEndDelivery} {
					b.ReportMetric(r.estimates[key].mean, key)
				}
			})
		}
	}
}
