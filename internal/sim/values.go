package sim

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

type section = map[string]yamlfile.Value

// stack holds the settings of one case: the file's own, then the sweep's, then the case's. Later ones win.
type stack []section

// depth returns the last layer that gives key, or -1.
func (s stack) depth(key string) int {
	for i, layer := range slices.Backward(s) {
		if layer[key].Given() {
			return i
		}
	}
	return -1
}

func (s stack) get(key string) yamlfile.Value { return s[max(s.depth(key), 0)][key] }

// section merges what the layers say under key, value by value.
func (s stack) section(key string, known ...string) stack {
	inner := make(stack, len(s))
	for i, layer := range s {
		if v, has := layer[key]; has {
			inner[i] = v.Section(known...)
		}
	}
	return inner
}

// blame returns the first of the values that is given, to report a mistake that they make together.
func (s stack) blame(keys ...string) yamlfile.Value {
	return s.get(keys[max(slices.IndexFunc(keys, func(key string) bool { return s.depth(key) >= 0 }), 0)])
}

// refuse reports a key that the value of another makes meaningless. One from an earlier layer is let
// be, as it may serve other cases.
func (s stack) refuse(key, because, message string) {
	if s.depth(key) >= max(s.depth(because), 0) {
		s.get(key).Errorf("%s", message)
	}
}

// listBudget counts down the list items that may still be read, because each case reads its lists anew.
type listBudget int

func (b *listBudget) list(v yamlfile.Value) []yamlfile.Value {
	if *b < 0 {
		return nil
	}
	items := v.List()
	if *b -= listBudget(len(items)); *b < 0 {
		v.Errorf("the lists of all cases together hold more than the limit of %d items", maxListItems)
		return nil
	}
	return items
}

// readNumber reads a decimal number, with or without the unit after it.
func readNumber(v yamlfile.Value, fallback float64, unit, rule string, allowed func(float64) bool) float64 {
	text := strings.ToLower(v.Text())
	if text == "" {
		return fallback
	}
	x, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(text, unit)), 64)
	if err != nil || !allowed(x) {
		v.Errorf("%s", rule)
		return fallback
	}
	return x
}

// readShare reads "10%" or 0.1. A bare 1 is refused, as it could mean all, one per cent or one node.
func readShare(v yamlfile.Value) float64 {
	const rule = "must be a share from 0% to 100%, such as 10% or 0.1"
	if strings.HasSuffix(v.Text(), "%") {
		return readNumber(v, 0, "%", rule, func(x float64) bool { return x >= 0 && x <= 100 }) / 100
	}
	return readNumber(v, 0, "", rule, func(x float64) bool { return x >= 0 && x < 1 })
}

func readMetres(v yamlfile.Value, fallback float64) float64 {
	return readNumber(v, fallback, "m", "must be a number of metres from 0.1 to 100000", func(x float64) bool {
		return x >= 0.1 && x <= 100_000
	})
}

func readTime(v yamlfile.Value, fallback, low, high time.Duration) time.Duration {
	text := strings.Join(strings.Fields(strings.ToLower(v.Text())), "")
	if text == "" {
		return fallback
	}
	d, err := time.ParseDuration(strings.Replace(text, "min", "m", 1))
	if err != nil || d < low || d > high {
		v.Errorf("must be a time from %s to %s with its unit, such as 500ms, 60s or 10m", formatTime(low), formatTime(high))
		return fallback
	}
	return d
}

func formatTime(d time.Duration) string {
	if d >= time.Hour && d%time.Hour == 0 {
		return formatNumber(d.Hours()) + "h"
	}
	return formatNumber(d.Seconds()) + "s"
}

func formatShare(share float64) string { return formatNumber(share*100) + "%" }

func formatNumber(x float64) string { return strconv.FormatFloat(tidy(x), 'f', -1, 64) }

// tidy rounds off the noise of floating-point sums.
func tidy(x float64) float64 { return math.Round(x*1e6) / 1e6 }

// readChoice reads the name of one of the choices. The first is the default.
func readChoice[T fmt.Stringer](v yamlfile.Value, choices ...T) T {
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = choice.String()
	}
	return choices[slices.Index(names, v.Word(names[0], names...))]
}
