package sim

import (
	"testing"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

func parse(text string) (*Scenario, error) {
	file, err := yamlfile.Parse("s.yaml", []byte(text))
	if err != nil {
		return nil, err
	}
	return readScenario(file)
}

func mustParse(t testing.TB, text string) *Scenario {
	t.Helper()
	s, err := parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func mustRun(t testing.TB, s *Scenario, options Options) *Report {
	t.Helper()
	report, err := s.Run(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

// bounds holds the lowest and the highest mean that each metric may have.
type bounds map[string][2]float64

func exactly(x float64) [2]float64 { return [2]float64{x - 1e-9, x + 1e-9} }

func (b bounds) check(t *testing.T, r result) {
	t.Helper()
	for key, limits := range b {
		if e := r.estimates[key]; e.count == 0 {
			t.Errorf("%s was not measured", key)
		} else if !(e.mean >= limits[0] && e.mean <= limits[1]) {
			t.Errorf("%s = %g, want %.4g to %.4g", key, e.mean, limits[0], limits[1])
		}
	}
}
