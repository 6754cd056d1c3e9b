package sim

import (
	"math"
	"slices"
)

// estimate sums up one metric over the seeds.
type estimate struct {
	mean, least, most float64
	// margin is half the width of the mean's 95% confidence interval. One value gives none.
	margin float64
	count  int
}

func newEstimate(values []float64) estimate {
	e := estimate{count: len(values), least: slices.Min(values), most: slices.Max(values)}
	n := float64(e.count)
	for _, x := range values {
		e.mean += x
	}
	e.mean /= n
	if e.least != e.most {
		var squares float64
		for _, x := range values {
			squares += (x - e.mean) * (x - e.mean)
		}
		e.margin = studentT95(e.count-1) * math.Sqrt(squares/(n-1)/n)
	}
	return e
}

// studentT95 returns the t that Student's distribution stays within, on both sides, 95% of the time.
func studentT95(degrees int) float64 {
	low, high := 0.0, math.Pi/2
	for range 50 {
		if middle := (low + high) / 2; studentCoverage(middle, degrees) < 0.95 {
			low = middle
		} else {
			high = middle
		}
	}
	return math.Sqrt(float64(degrees)) * math.Tan(low)
}

// studentCoverage is P(|T| < √degrees · tan angle), which is a finite series for whole degrees of freedom.
func studentCoverage(angle float64, degrees int) float64 {
	sin, cos := math.Sincos(angle)
	odd := degrees % 2
	series, term := 0.0, math.Pow(cos, float64(odd))
	for power := odd; power <= degrees-2; power += 2 {
		series += term
		term *= cos * cos * float64(power+1) / float64(power+2)
	}
	if odd == 1 {
		return (angle + sin*series) * 2 / math.Pi
	}
	return sin * series
}
