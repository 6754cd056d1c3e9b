package main

import (
	"context"
	"encoding/json"
	"strings"
	"testing"
)

const exampleScenario = "../../configs/sim/example.yaml"

func TestSimKeepsProgressOutOfItsJSON(t *testing.T) {
	var out, progress strings.Builder
	root := newRootCommand()
	root.SetArgs([]string{"sim", exampleScenario, "--json", "--seeds", "2", "--case", "3"})
	root.SetOut(&out)
	root.SetErr(&progress)
	if err := root.ExecuteContext(t.Context()); err != nil {
		t.Fatal(err)
	}
	var results struct{ Runs []map[string]any }
	if err := json.Unmarshal([]byte(out.String()), &results); err != nil {
		t.Fatal(err)
	}
	if runs := results.Runs; len(runs) != 1 || runs[0]["case"] != 3.0 || runs[0]["seeds"] != 2.0 || runs[0]["addressed"] != 1.0 {
		t.Errorf("got %s", &out)
	}
	if !strings.HasPrefix(progress.String(), "1 of 1 done: ") || strings.Count(progress.String(), "\n") != 1 {
		t.Errorf("progress: %q", &progress)
	}
}

func TestSimFailures(t *testing.T) {
	interrupted, interrupt := context.WithCancel(t.Context())
	interrupt()
	for line, message := range map[string]string{
		"sim":                                   "needs one scenario file",
		"sim missing.yaml":                      "missing.yaml: no such file",
		"sim " + exampleScenario + " --seeds 0": "--seeds must be 1 or more",
		"sim " + exampleScenario:                "was interrupted",
	} {
		if _, err := execute(interrupted, strings.Fields(line)...); err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("brd %s: got %v, want %q", line, err, message)
		}
	}
}
