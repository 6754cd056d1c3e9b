package e2e_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/testbed"
)

func requireSoak(t *testing.T) {
	t.Helper()
	if !soaking {
		t.Skip("BRD_SOAK is not set")
	}
}

// usage holds samples of what a daemon takes of its host, by the name of the metric.
type usage map[string][]float64

var allowedGrowth = map[string]float64{"go_goroutines": 0, "process_open_fds": 0, "process_resident_memory_bytes": 1 << 20}

func (u usage) sample(t *testing.T, host *testbed.Host) {
	t.Helper()
	metrics, err := host.Net.Output("curl", "-fsS", "--noproxy", "*", "http://127.0.0.1:8081/metrics")
	must(t, err)
	for name := range allowedGrowth {
		value, err := strconv.ParseFloat(regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindStringSubmatch(metrics)[1], 64)
		must(t, err)
		u[name] = append(u[name], value)
	}
}

// checkLevel leaves out the first sixth, in which the heap fills up to where it is collected.
func (u usage) checkLevel(t *testing.T) {
	t.Helper()
	for name, samples := range u {
		n := len(samples)
		early, late := slices.Max(samples[n/6:n/2]), samples[n-n/6:]
		t.Logf("%s: at most %.0f in the first half, and from %.0f to %.0f at the end", name, early, slices.Min(late), slices.Max(late))
		if slices.Min(late) > early+allowedGrowth[name] {
			t.Errorf("%s has grown: %.0f", name, samples)
		}
	}
}

func TestReloadsLeakNothing(t *testing.T) {
	requireSoak(t)
	withEachProtocol(t, []string{"curl"}, func(t *testing.T, m *mesh, settings testbed.Settings) {
		m.start(t)
		used := usage{}
		for i := range 240 {
			settings["interface"] = fmt.Sprint("wpan", 1+i%2)
			must(t, m.router.Configure(settings))
			awaitPrint(t, m.router, true, "restarted", "reload")
			m.reach(t, m.router)
			used.sample(t, m.router)
		}
		used.checkLevel(t)
		m.reach(t, m.nodes[0])
	})
}

func TestTenMinutesOfTrafficLeakNothing(t *testing.T) {
	requireSoak(t)
	withEachProtocol(t, []string{"curl"}, func(t *testing.T, m *mesh, _ testbed.Settings) {
		m.start(t)
		stop := m.keepPinging(t, m.addresses[0], 5*time.Second, func() int { return rand.IntN(testbed.FullPayload + 1) })
		used := usage{}
		const rounds, round = 60, 10 * time.Second
		for i := range rounds {
			next := time.After(round)
			// What a user does meanwhile must leave nothing behind either.
			for _, command := range [][]string{{"status"}, {"nodes"}, {"capture", "--duration", "1s"}} {
				must(t, m.router.Command(command...).Run())
			}
			if i%10 == 5 {
				m.router.Dongle.Unplug()
				must(t, m.router.Dongle.Plug())
			}
			<-next
			used.sample(t, m.router)
		}
		sent, answered := stop()
		if t.Logf("%d of %d pings answered", answered, sent); answered < sent*9/10 {
			t.Error("too few")
		}
		used.checkLevel(t)
	})
}

// wallClockOffset goes into the package time. A file's one byte is the offset in years. It is mapped,
// because timers read the clock where no system call may be made.
const wallClockOffset = `
var testClock = func() []byte {
	path, _ := syscall.Getenv("BRD_TEST_CLOCK")
	fd, _ := syscall.Open(path, syscall.O_RDONLY, 0)
	mapped, _ := syscall.Mmap(fd, 0, 1, syscall.PROT_READ, syscall.MAP_SHARED)
	return mapped
}()

func testOffset() int64 { return int64(int8(testClock[0])) * 365 * 86400 }
`

// buildWithSettableClock builds brd on a package time whose wall clock can jump while its monotonic one
// runs on. The kernel has no namespace for the wall clock, and the machine's must not be set.
func buildWithSettableClock(t *testing.T) (program string) {
	t.Helper()
	root, err := exec.Command("go", "env", "GOROOT").Output()
	must(t, err)
	folder, source := t.TempDir(), filepath.Join(strings.TrimSpace(string(root)), "src/time/time.go")
	text, err := os.ReadFile(source)
	must(t, err)
	const reading = "func Now() Time {\n\tsec, nsec, mono := runtimeNow()\n"
	if !strings.Contains(string(text), reading) {
		t.Fatalf("time.Now of %s reads the clock in another way", runtime.Version())
	}
	changed := strings.NewReplacer(reading, reading+"\tsec += testOffset()\n", "\nimport (\n", "\nimport (\n\t\"syscall\"\n").Replace(string(text))
	overlay, err := json.Marshal(map[string]any{"Replace": map[string]string{source: folder + "/time.go"}})
	must(t, err)
	must(t, os.WriteFile(folder+"/time.go", []byte(changed+wallClockOffset), 0o600))
	must(t, os.WriteFile(folder+"/overlay.json", overlay, 0o600))
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-overlay", folder+"/overlay.json", "-o", folder+"/brd", "../cmd/brd").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return folder + "/brd"
}

func TestClockJumpsByYears(t *testing.T) {
	requireSoak(t)
	const programVariable = "BRD_TEST_SETTABLE_CLOCK"
	if !netns.InSandbox() {
		must(t, os.Setenv(programVariable, buildWithSettableClock(t)))
	}
	withEachProtocol(t, nil, func(t *testing.T, m *mesh, _ testbed.Settings) {
		clock := filepath.Join(t.TempDir(), "clock")
		file, err := os.Create(clock)
		must(t, err)
		defer file.Close()
		setYear := func(year int) {
			_, err := file.WriteAt([]byte{byte(year - time.Now().Year())}, 0)
			must(t, err)
		}
		start := func() {
			must(t, m.router.StartWith(func(cmd *exec.Cmd) {
				cmd.Path, cmd.Env = os.Getenv(programVariable), append(cmd.Env, "BRD_TEST_CLOCK="+clock)
			}))
		}
		node := m.nodes[0]
		setYear(1971)
		start()
		m.reach(t, m.router)
		must(t, node.Start())
		m.reach(t, node)
		time.Sleep(30 * time.Second) // for the node's address and role to settle
		address := m.reach(t, node)
		for _, year := range []int{2050, 2000, 2100} {
			stop := m.keepPinging(t, address, 10*time.Second, func() int { return 300 })
			setYear(year)
			time.Sleep(20 * time.Second)
			status, err := m.router.API.Status(t.Context(), "")
			must(t, err)
			if sent, answered := stop(); answered != sent || len(status.Networks[0].Faults) > 0 || status.UptimeSeconds < 0 || status.UptimeSeconds > 3600 {
				t.Errorf("in %d, %d of %d pings are answered; status: %+v", year, answered, sent, status)
			}
		}
		must(t, m.router.Stop())
		setYear(1971)
		start()
		if m.reach(t, node) != address {
			t.Error("the node has another address")
		}
		for _, year := range []string{"197", "2(099|100)"} {
			if !regexp.MustCompile("(?m)^time=" + year).MatchString(m.router.Log()) {
				t.Errorf("the daemon has not seen a year %s", year)
			}
		}
	})
}
