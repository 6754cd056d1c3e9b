// Package nstest runs tests in private namespaces, where they may send packets and set sysctls.
package nstest

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/netns"
)

// Lacks skips the test for the reason given. With CI=true it fails instead, so that CI cannot pass by
// running nothing.
func Lacks(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s, and CI=true forbids skipping", reason)
	}
	t.Skip(reason)
}

// Require lets the test go on only as root, with a TUN device, and with the named programs on the PATH.
func Require(t testing.TB, programs ...string) {
	t.Helper()
	if os.Geteuid() != 0 {
		Lacks(t, "this test needs root")
	}
	if _, err := os.Stat("/dev/net/tun"); err != nil {
		Lacks(t, "this test needs a TUN device: "+err.Error())
	}
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			Lacks(t, "this test needs the program "+program)
		}
	}
}

var enterSandbox = sync.OnceValues(func() (*netns.Namespace, error) {
	home, err := netns.EnterSandbox()
	if err != nil {
		return nil, err
	}
	return home, os.Setenv("TMPDIR", netns.ScratchDir)
})

// Isolate checks as Require does, then runs the calling test again in a process of its own, wholly
// inside a sandbox. There it returns that process's namespace. In the outer process it takes over the
// verdict and returns nil, so a test begins:
//
//	host := nstest.Isolate(t, "ping")
//	if host == nil {
//		return
//	}
//
// The inner process inherits the environment, and runs TestMain again.
func Isolate(t *testing.T, programs ...string) *netns.Namespace {
	t.Helper()
	Require(t, programs...)
	if netns.InSandbox() {
		home, err := enterSandbox()
		check(t, err)
		return home
	}

	var output bytes.Buffer
	cmd := exec.Command("/proc/self/exe", innerArgs(t)...)
	cmd.Args[0] = os.Args[0]
	cmd.Stdout, cmd.Stderr = &output, &output
	check(t, netns.StartSandbox(cmd))
	err := cmd.Wait()
	// The prefix keeps `go test` from reading the inner verdicts as its own.
	report := "in the sandbox:\n| " + strings.ReplaceAll(strings.TrimSpace(output.String()), "\n", "\n| ")
	switch {
	case err != nil:
		t.Fatalf("%v %s", err, report)
	case strings.Contains(report, "--- SKIP: "+t.Name()+" "):
		t.Skip(report)
	case !strings.Contains(report, "--- PASS: "+t.Name()+" "):
		t.Fatalf("the test did not run %s", report)
	}
	t.Log(report)
	return nil
}

func innerArgs(t *testing.T) []string {
	levels := strings.Split(t.Name(), "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	args := []string{"-test.v", "-test.run=" + strings.Join(levels, "/"), fmt.Sprint("-test.short=", testing.Short())}
	if deadline, ok := t.Deadline(); ok {
		// The inner process times out first, since it has the stacks worth seeing.
		args = append(args, fmt.Sprint("-test.timeout=", time.Until(deadline)*9/10))
	}
	if dir := flag.Lookup("test.gocoverdir"); dir != nil && dir.Value.String() != "" {
		args = append(args, "-test.gocoverdir="+dir.Value.String())
	}
	return args
}

// New returns a fresh namespace that ends with the test.
func New(t testing.TB) *netns.Namespace {
	t.Helper()
	Require(t)
	n, err := netns.New()
	check(t, err)
	t.Cleanup(func() { _ = n.Close() })
	return n
}

func check(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, netns.ErrNoSandbox) || errors.Is(err, os.ErrPermission) {
		Lacks(t, "this test needs namespaces: "+err.Error())
	} else if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until check returns nil, and fails the test with its last error if that takes
// longer than patience.
func Eventually(t testing.TB, patience time.Duration, check func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", patience, err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
