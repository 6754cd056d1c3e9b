package sim

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
)

// Report holds the results of a scenario.
type Report struct {
	cases   []*experiment
	seeds   int
	results []result
}

// result is one case over all its seeds.
type result struct {
	*experiment
	number    int // in the file, from 1
	estimates map[string]estimate
	// These are sums over all nodes and seeds, so that a single loss shows.
	drops, lateDrops, otherCounters map[string]uint64
}

func summarise(e *experiment, number int, samples []sample) result {
	r := result{
		experiment: e, number: number, estimates: map[string]estimate{},
		drops: map[string]uint64{}, lateDrops: map[string]uint64{}, otherCounters: map[string]uint64{},
	}
	values := map[string][]float64{}
	for _, s := range samples {
		for key, x := range s.values {
			values[key] = append(values[key], x)
		}
		for name, count := range s.counters {
			if !dropCounter.MatchString(name) {
				r.otherCounters[name] += count
				continue
			}
			r.drops[name] += count
			if late := count - s.setupCounters[name]; late > 0 {
				r.lateDrops[name] += late
			}
		}
	}
	for key, xs := range values {
		r.estimates[key] = newEstimate(xs)
	}
	return r
}

// keys lists the result's metrics: in the order of the table, and then the kinds of control message.
func (r result) keys() (keys []string) {
	rest := maps.Clone(r.estimates)
	for _, group := range metricGroups {
		for _, m := range group.metrics {
			if _, measured := rest[m.key]; measured {
				keys = append(keys, m.key)
				delete(rest, m.key)
			}
		}
	}
	return append(keys, slices.Sorted(maps.Keys(rest))...)
}

// MarshalJSON writes {"runs": […]}, with one entry for each case.
func (r *Report) MarshalJSON() ([]byte, error) {
	var runs []object
	for _, c := range r.results {
		run := object{
			{"case", c.number}, {"name", c.label.String()}, {"topology", c.topology.kind}, {"nodes", c.topology.nodes},
			{"tx_loss", tidy(c.loss.TxLoss)}, {"rx_loss", tidy(c.loss.RxLoss)}, {"protocol", c.protocol.String()},
		}
		if c.routeLimit != unlimited {
			run = append(run, member{"route_limit", c.routeLimit})
		}
		if c.rootLimit != unlimited {
			run = append(run, member{"root_route_limit", c.rootLimit})
		}
		run = append(run, member{"seeds", r.seeds})
		var margins, least, most object
		for _, key := range c.keys() {
			e := c.estimates[key]
			run = append(run, member{key, tidy(e.mean)})
			least, most = append(least, member{key, tidy(e.least)}), append(most, member{key, tidy(e.most)})
			if e.count > 1 {
				margins = append(margins, member{key, tidy(e.margin)})
			}
		}
		runs = append(runs, append(run, object{
			{"ci95", margins}, {"min", least}, {"max", most},
			{"drops", c.drops}, {"drops_after_setup", c.lateDrops}, {"counters", c.otherCounters},
		}...))
	}
	return object{{"runs", runs}}.MarshalJSON()
}

func (r *Report) writeFiles(dir string) error {
	asJSON, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	files := map[string]string{"results.txt": r.Table(), "results.json": string(asJSON) + "\n"}
	for _, group := range metricGroups {
		for _, m := range group.metrics {
			if m.title != "" && r.has(m) {
				files[m.key+".svg"] = r.plot(m)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(files[name]), 0o666); err != nil {
			return err
		}
	}
	return nil
}

// object is a JSON object that keeps its order.
type object []member

type member struct {
	key   string
	value any
}

func (o object) MarshalJSON() ([]byte, error) {
	members := make([][]byte, len(o))
	for i, m := range o {
		value, err := json.Marshal(m.value)
		if err != nil {
			return nil, err
		}
		members[i] = append([]byte(`"`+m.key+`":`), value...)
	}
	return slices.Concat([]byte("{"), bytes.Join(members, []byte(",")), []byte("}")), nil
}
