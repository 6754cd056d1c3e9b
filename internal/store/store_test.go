package store

import (
	"bufio"
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/brd-mesh/brd/internal/stats"
)

var quiet = slog.New(slog.DiscardHandler)

type fixture struct {
	*testing.T
	dir      *Dir
	path     string
	events   sync.Mutex
	counters stats.Set
}

func newFixture(t *testing.T, folder string) *fixture {
	f := &fixture{T: t, path: networkPath(folder, "lab")}
	var err error
	f.dir, err = Open(folder)
	f.must(err)
	t.Cleanup(func() { f.dir.Close() })
	return f
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) open() *File {
	f.Helper()
	file, err := f.dir.Network("lab", &f.events, &f.counters, quiet)
	f.must(err)
	return file
}

func (f *fixture) save(values ...int) {
	for _, value := range values {
		file := f.open()
		file.Save("n", value, nil)
		f.must(file.Close())
	}
}

func (f *fixture) onDisk() (value int) {
	f.Helper()
	_, err := Peek(f.dir.path, "Lab", "n", &value)
	f.must(err)
	return value
}

func TestStateIsPrivateAndKeepsThePreviousCopy(t *testing.T) {
	f := newFixture(t, filepath.Join(t.TempDir(), "state"))
	f.must(os.WriteFile(f.path+temporarySuffix, []byte("left by a crash"), 0o644))
	f.save(1, 2)
	previous, err := readRecords(f.path + previousSuffix)
	if f.must(err); f.onDisk() != 2 || string(previous["n"]) != "1" {
		t.Errorf("stored %d after %s", f.onDisk(), previous["n"])
	}
	for path, want := range map[string]os.FileMode{f.dir.path: 0o700, f.path: 0o600, f.path + previousSuffix: 0o600} {
		info, err := os.Stat(path)
		if f.must(err); info.Mode().Perm() != want {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
	}
}

func TestFormat1Opens(t *testing.T) {
	var value struct{ Text string }
	found, err := Peek("testdata", "format-1", "example", &value)
	if !found || err != nil || value.Text != "<kept>" {
		t.Errorf("got %v, %v, %v", value, found, err)
	}
}

func TestUnknownRecordsAreKept(t *testing.T) {
	f := newFixture(t, t.TempDir())
	f.must(writeRecords(f.path, Records{"later": []byte(`{"a":"<"}`)}))
	f.save(1)
	var later map[string]string
	if _, err := Peek(f.dir.path, "lab", "later", &later); err != nil || later["a"] != "<" {
		t.Errorf("got %v, %v", later, err)
	}
}

func TestDurableComesLaterUnderTheLock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, t.TempDir())
		file := f.open()
		defer file.Close()
		for range 2 { // the second value is unchanged
			called := false
			f.events.Lock()
			file.Save("n", 7, func() {
				if f.events.TryLock() {
					t.Error("called without the lock")
				}
				called = f.onDisk() == 7
			})
			f.events.Unlock()
			if synctest.Wait(); !called {
				t.Error("not called with the value on disk")
			}
		}
		if writes := f.counters.Values()["store_writes"]; writes != 1 {
			t.Errorf("%d writes", writes)
		}
	})
}

func TestFailedWriteIsShownAndRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, t.TempDir())
		f.save(1)
		file := f.open()
		defer file.Close()
		f.must(os.MkdirAll(f.path+temporarySuffix+"/obstacle", 0o700))
		var durable atomic.Bool
		file.Save("n", 2, func() { durable.Store(true) })
		time.Sleep(time.Hour)
		if durable.Load() || file.Fault() == nil || f.onDisk() != 1 {
			t.Fatalf("durable %v, fault %v, stored %d", durable.Load(), file.Fault(), f.onDisk())
		}
		synctest.Wait()
		f.must(os.RemoveAll(f.path + temporarySuffix))
		time.Sleep(longestRetry)
		if synctest.Wait(); !durable.Load() || file.Fault() != nil || f.onDisk() != 2 {
			t.Errorf("durable %v, fault %v, stored %d", durable.Load(), file.Fault(), f.onDisk())
		}
	})
}

func TestBadFilesAreRefusedAndLeftAlone(t *testing.T) {
	f := newFixture(t, t.TempDir())
	f.save(1, 1000)
	good, err := os.ReadFile(f.path)
	f.must(err)
	for _, c := range []struct {
		data []byte
		want string
	}{
		{nil, "is damaged"},
		{good[:len(good)/2], "is damaged"},
		{make([]byte, len(good)), "is damaged"},
		{bytes.Replace(good, []byte(":1000"), []byte(":1001"), 1), "checksum"},
		{[]byte(`{"format": 2, "records": 5, "sha256": []}`), "newer brd"},
	} {
		f.must(os.WriteFile(f.path, c.data, 0o600))
		_, err := f.dir.Network("lab", &f.events, &f.counters, quiet)
		if err == nil || !strings.Contains(err.Error(), f.path) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: %v", c.data, err)
		}
		if after, _ := os.ReadFile(f.path); !bytes.Equal(after, c.data) {
			t.Errorf("%q was overwritten", c.data)
		}
	}
	f.must(os.Remove(f.path))
	if _, err := f.dir.Network("lab", &f.events, &f.counters, quiet); err == nil || !strings.Contains(err.Error(), "is missing") {
		t.Errorf("with only the previous copy: %v", err)
	}
}

func TestSecondDaemonIsLockedOut(t *testing.T) {
	f := newFixture(t, t.TempDir())
	if _, err := Open(f.dir.path); err == nil || !strings.Contains(err.Error(), "another brd") {
		t.Errorf("got %v", err)
	}
	f.must(f.dir.Close())
	newFixture(t, f.dir.path)
}

const writerFolder = "BRD_TEST_WRITER_FOLDER"

// countUntilKilled prints each count once it is durable.
func countUntilKilled(f *fixture) {
	file := f.open()
	for n, end := f.onDisk()+1, time.Now().Add(time.Minute); time.Now().Before(end); n++ {
		durable := make(chan struct{})
		file.Save("n", n, func() { close(durable) })
		<-durable
		fmt.Println(n)
	}
}

func TestKillsNeverTearOrLowerTheState(t *testing.T) {
	if folder := os.Getenv(writerFolder); folder != "" {
		countUntilKilled(newFixture(t, folder))
		return
	}
	folder, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	for range 200 {
		writer := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		writer.Env = append(os.Environ(), writerFolder+"="+folder)
		out, err := writer.StdoutPipe()
		if err != nil || writer.Start() != nil {
			t.Skip("cannot start the test binary again")
		}
		promised := 0
		for lines := bufio.NewScanner(out); lines.Scan(); {
			if promised == 0 {
				time.AfterFunc(time.Duration(random.IntN(3000))*time.Microsecond, func() { _ = writer.Process.Kill() })
			}
			if promised, err = strconv.Atoi(lines.Text()); err != nil {
				t.Fatal(lines.Text())
			}
		}
		_ = writer.Wait() // reports the kill
		var stored int
		if _, err := Peek(folder, "lab", "n", &stored); err != nil || promised == 0 || stored < promised {
			t.Fatalf("%d was durable, but %d is stored: %v", promised, stored, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	seed, _ := encode(Records{"n": []byte(`{"a":[1]}`)})
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := decode(data)
		if err != nil {
			return
		}
		data, err = encode(r)
		if again, decodeErr := decode(data); err != nil || decodeErr != nil || len(again) != len(r) {
			t.Errorf("does not survive a rewrite: %v, %v", err, decodeErr)
		}
	})
}
