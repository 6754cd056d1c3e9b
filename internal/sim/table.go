package sim

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Table returns the results as aligned text.
func (r *Report) Table() string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(cells ...string) { _, _ = fmt.Fprintln(w, strings.Join(cells, "\t")) } // a Builder takes everything
	if common := inCommon(r.cases); common != "" {
		row("All cases: " + common)
	}
	row(r.caption())
	for _, group := range metricGroups {
		columns := slices.DeleteFunc(slices.Clone(group.metrics), func(m metric) bool { return m.heading == "" || !r.has(m) })
		if len(columns) == 0 {
			continue
		}
		row("\n" + group.title)
		headings := []string{"#", "case"}
		for _, m := range columns {
			headings = append(headings, m.heading)
		}
		row(headings...)
		for _, c := range r.results {
			cells := []string{strconv.Itoa(c.number), c.label.String()}
			for _, m := range columns {
				cells = append(cells, m.format(c.estimates[m.key]))
			}
			row(cells...)
		}
	}
	row("\nDrops, summed over all nodes and seeds (in brackets, those after set-up)")
	for _, c := range r.results {
		row(strconv.Itoa(c.number), c.label.String(), c.formatDrops())
	}
	_ = w.Flush()
	return text.String()
}

func (r *Report) caption() string {
	if r.seeds == 1 {
		return "One seed, so no confidence intervals"
	}
	return fmt.Sprintf("Means of %d seeds, with 95%% confidence intervals", r.seeds)
}

func (r *Report) has(m metric) bool {
	return slices.ContainsFunc(r.results, func(c result) bool { return c.estimates[m.key].count > 0 })
}

func (m metric) format(e estimate) string {
	if e.count == 0 {
		return "-"
	}
	mean, digit := m.scale(e.mean), math.Pow10(-m.decimals)
	// Rounding must not turn a rare fault into none.
	if m.share && e.least < 1 {
		mean = min(mean, 100-digit)
	}
	if e.most > 0 {
		mean = max(mean, digit)
	}
	text := strconv.FormatFloat(mean, 'f', m.decimals, 64)
	if e.margin > 0 {
		text += " ±" + strconv.FormatFloat(m.scale(e.margin), 'f', m.decimals, 64)
	}
	return text
}

func (r result) formatDrops() string {
	if len(r.drops) == 0 {
		return "none"
	}
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(r.drops)) {
		parts = append(parts, fmt.Sprintf("%s %d (%d)", name, r.drops[name], r.lateDrops[name]))
	}
	return strings.Join(parts, ", ")
}
