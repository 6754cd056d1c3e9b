package messages

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/brd-mesh/brd/internal/gateway"
	"github.com/brd-mesh/brd/internal/store"
)

// A full inbox refuses further files, so that nodes cannot fill the disk and none is lost unseen.
const (
	maxInboxFiles = 1000
	maxInboxBytes = 64 << 20
)

// Inbox returns a function that writes a bulk transfer to a new file in folder, in the background, and
// then calls done under the network's lock.
func (h *Hub) Inbox(folder string, log *slog.Logger) func(from gateway.Address, data []byte, done func(error)) {
	var writing sync.Mutex
	return func(from gateway.Address, data []byte, done func(error)) {
		run := h.running
		go func() {
			file := &File{From: h.scheme.Format(from), Size: len(data)}
			writing.Lock()
			file.Path = filepath.Join(folder, file.From+time.Now().UTC().Format("-20060102T150405.000000000Z")+".bin")
			err := keepFile(file.Path, data)
			writing.Unlock()

			h.lock.Lock()
			defer h.lock.Unlock()
			if err != nil {
				log.Error("refused a file", "from", file.From, "cause", err)
			} else {
				log.Info("received a file", "from", file.From, "path", file.Path, "size", file.Size)
				h.tell(Event{File: file})
			}
			if h.running == run {
				done(err)
			}
		}()
	}
}

func keepFile(path string, data []byte) error {
	folder := filepath.Dir(path)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	entries, err := os.ReadDir(folder)
	if err != nil {
		return err
	}
	size := int64(len(data))
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			size += info.Size()
		}
	}
	if len(entries) >= maxInboxFiles || size > maxInboxBytes {
		return fmt.Errorf("%s is at its limit of %d files or %d MiB; move some away", folder, maxInboxFiles, maxInboxBytes>>20)
	}
	if _, err := os.Lstat(path); err == nil {
		return errors.New(path + " is there already")
	}
	// The unfinished file lies outside, so that whoever watches the folder sees only whole ones.
	return store.WriteWhole(path, folder+".partial", data)
}
