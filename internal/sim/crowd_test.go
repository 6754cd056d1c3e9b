package sim

import "testing"

// Each router has 61 leaves that hear each other. With this seed, a router loses its parent in the noise
// of the start, and those behind it must not keep each other busy for ever.
func TestACrowdThatIsCutOffFindsBack(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes a minute under the race detector")
	}
	trial := settled(t, "topology: line\nnodes: 4\nleaves: 244\nstart_window: 2m\nsetup: 8m")
	if known := trial.root().Network.Status().Nodes; known != len(trial.nodes)-1 {
		t.Errorf("the root knows %d of %d nodes", known, len(trial.nodes)-1)
	}
}
