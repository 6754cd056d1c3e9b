package sim

import (
	"math"
	"testing"
)

func TestStudentTMatchesTheTables(t *testing.T) {
	for degrees, want := range map[int]float64{1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 9: 2.262, 30: 2.042, 120: 1.980, 999: 1.962} {
		if got := studentT95(degrees); math.Abs(got-want) > 0.0005 {
			t.Errorf("t for %d degrees = %.4f, want %.3f", degrees, got, want)
		}
	}
}

func TestEstimate(t *testing.T) {
	// The standard deviation is √(32/7), and t is 2.3646.
	e := newEstimate([]float64{2, 4, 4, 4, 5, 5, 7, 9})
	if e.mean != 5 || e.least != 2 || e.most != 9 || math.Abs(e.margin-1.7875) > 0.0001 {
		t.Errorf("got %+v, want 5 ±1.7875 from 2 to 9", e)
	}
	for _, values := range [][]float64{{3}, {0.1, 0.1, 0.1}} {
		if e := newEstimate(values); e.margin != 0 {
			t.Errorf("%v has a margin of %g", values, e.margin)
		}
	}
}

func TestRoundingHidesNoFault(t *testing.T) {
	if got := (metric{share: true, decimals: 2}).format(newEstimate([]float64{0.999999})); got != "99.99" {
		t.Errorf("nearly all shows as %s", got)
	}
	if got := (metric{decimals: 1}).format(newEstimate([]float64{0.001})); got != "0.1" {
		t.Errorf("nearly none shows as %s", got)
	}
}
