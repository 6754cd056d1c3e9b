package messages

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/pikrit"
)

func TestFullInboxRefusesAndLeavesNothing(t *testing.T) {
	parent := t.TempDir()
	keep := NewHub(new(sync.Mutex), pikrit.Scheme, new(stats.Set)).Inbox(filepath.Join(parent, "inbox"), slog.New(slog.DiscardHandler))
	outcome := make(chan error)
	keep(0xa1b20004, []byte("one"), func(err error) { outcome <- err })
	if err := <-outcome; err != nil {
		t.Fatal(err)
	}
	files, _ := filepath.Glob(filepath.Join(parent, "inbox", "a1b20004-*.bin"))
	if len(files) != 1 || os.Truncate(files[0], maxInboxBytes-2) != nil {
		t.Fatal(files)
	}

	keep(0xa1b20004, []byte("two"), func(err error) { outcome <- err })
	err := <-outcome
	inside, _ := os.ReadDir(filepath.Dir(files[0]))
	beside, _ := os.ReadDir(parent)
	if err == nil || !strings.Contains(err.Error(), "at its limit") || len(inside) != 1 || len(beside) != 1 {
		t.Errorf("%v, with %v and %v", err, inside, beside)
	}
}
