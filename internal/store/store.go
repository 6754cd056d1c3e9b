// Package store keeps the daemon's state on disk, so that neither a crash nor a power cut can tear it.
//
// All records of a network share one file. They are thus kept or lost together: no frame counter can
// go missing while the address that it counts for stays.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/stats"
)

const lanFile = "lan.json"

// ErrInUse says that another process holds the folder.
var ErrInUse = errors.New("another brd is already running")

// Dir is a state folder that this process alone may write.
type Dir struct {
	path string
	lock *os.File
}

// Open makes the folder if need be, and locks it against a second brd.
func Open(path string) (*Dir, error) {
	if err := makeFolder(filepath.Clean(path)); err != nil {
		return nil, fmt.Errorf("cannot make the state folder: %w", err)
	}
	// Locking the folder itself needs no write, so it works on a full or read-only disk.
	lock, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot open the state folder: %w", err)
	}
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		lock.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, fmt.Errorf("%w on the state folder %s", ErrInUse, path)
		}
		return nil, fmt.Errorf("cannot lock the state folder %s: %w", path, err)
	}
	return &Dir{path: path, lock: lock}, nil
}

func makeFolder(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(path))
}

// Close unlocks the folder. Close its files first.
func (d *Dir) Close() error {
	return d.lock.Close()
}

// Network opens a network's records. The callbacks of Save run with events locked.
func (d *Dir) Network(name string, events sync.Locker, counters *stats.Set, log *slog.Logger) (*File, error) {
	return openFile(networkPath(d.path, name), events, counters, log)
}

// LAN opens the records of the LAN side, which belong to no network.
func (d *Dir) LAN(counters *stats.Set, log *slog.Logger) (*File, error) {
	return openFile(filepath.Join(d.path, lanFile), new(sync.Mutex), counters, log)
}

// Peek decodes one record of a network, whether or not a daemon holds the folder.
func Peek(dir, network, record string, value any) (found bool, err error) {
	path := networkPath(dir, network)
	stored, err := readRecords(path)
	if err != nil {
		return false, err
	}
	return decodeRecord(path, record, stored[record], value)
}

// Inbox returns the folder for the files that a network's nodes send.
func (d *Dir) Inbox(network string) string {
	return filepath.Join(d.path, "inbox-"+url.PathEscape(strings.ToLower(network)))
}

func networkPath(dir, name string) string {
	return filepath.Join(dir, "network-"+url.PathEscape(strings.ToLower(name))+".json")
}
