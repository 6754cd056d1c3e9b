package metrics

import (
	"fmt"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// writeProcess uses the names that Prometheus's own clients do, so that common dashboards work.
func writeProcess(t *text) {
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_SELF, &usage) == nil {
		t.counter("process_cpu_seconds_total", "User and system CPU time.")
		t.sample(time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds())
	}
	var size, resident uint64
	statm, _ := os.ReadFile("/proc/self/statm") // if that fails, so does the scan
	if _, err := fmt.Sscan(string(statm), &size, &resident); err == nil {
		t.gauge("process_resident_memory_bytes", "Resident memory.")
		t.sample(float64(resident) * float64(os.Getpagesize()))
	}
	if open, err := os.ReadDir("/proc/self/fd"); err == nil {
		t.gauge("process_open_fds", "Open file descriptors.")
		t.sample(float64(len(open)))
	}
	t.gauge("go_goroutines", "Goroutines that exist.")
	t.sample(float64(runtime.NumGoroutine()))
}
