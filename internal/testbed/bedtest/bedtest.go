// Package bedtest gives a test the brd binary and a testbed in a sandbox. The test's package needs:
//
//	func TestMain(m *testing.M) { bedtest.Main(m) }
package bedtest

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/brd-mesh/brd/internal/air"
	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/netns/nstest"
	"github.com/brd-mesh/brd/internal/testbed"
)

// programVariable hands the binary down to the tests in sandboxes.
const programVariable = "BRD_TEST_PROGRAM"

var buildDir string

// Main runs the tests, and then removes the binary.
func Main(m *testing.M) {
	m.Run()
	if buildDir != "" {
		_ = os.RemoveAll(buildDir)
	}
}

// Program returns the path of a brd built from this tree, which any user may run.
func Program(t testing.TB) string {
	t.Helper()
	nstest.Require(t, "go")
	if err := build(); err != nil {
		t.Fatal(err)
	}
	return os.Getenv(programVariable)
}

var build = sync.OnceValue(func() error {
	if netns.InSandbox() && os.Getenv(programVariable) != "" {
		return nil
	}
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return fmt.Errorf("finding the module: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(goMod)))
	// `go test` notes the folders that a test reads, and so caches no verdict on an older brd.
	_ = filepath.WalkDir(root, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return nil
	})
	if buildDir, err = os.MkdirTemp("", "brd-test-"); err != nil {
		return err
	}
	program := filepath.Join(buildDir, "brd")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", program, "./cmd/brd")
	cmd.Dir = root
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building brd: %w\n%s", err, output)
	}
	return errors.Join(os.Chmod(buildDir, 0o755), os.Chmod(program, 0o755), os.Setenv(programVariable, program))
})

// New is nstest.Isolate with an empty bed: it returns nil in the outer process, where the test must
// then return. If the test fails, the daemons' logs are shown.
func New(t *testing.T, medium air.Config, programs ...string) *testbed.Bed {
	t.Helper()
	program := Program(t)
	if nstest.Isolate(t, programs...) == nil {
		return nil
	}
	dir, err := os.MkdirTemp(netns.ScratchDir, "bed")
	if err != nil {
		t.Fatal(err)
	}
	bed, err := testbed.New(testbed.Config{Program: program, Dir: dir, Air: medium})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := bed.Close(); err != nil {
			t.Error(err)
		}
		for _, host := range bed.Hosts() {
			if t.Failed() {
				t.Logf("the log of %s:\n%s", host.Name, host.Log())
			}
		}
	})
	return bed
}
