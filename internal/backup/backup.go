// Package backup moves a host's networks to another host: their configuration and their state.
//
// No backup can tell which frame counters have been used since it was made, or on another host that it
// was restored to. A counter is a nonce only together with the sender's link address, so a restored
// network takes a new random address. To its neighbours it is a new device that has the key.
package backup

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/store"
)

const (
	backupRecord = "backup"
	maxSize      = 64 << 20
)

// Backup is the content of a backup file. Its JSON is part of the state format.
type Backup struct {
	Version string    `json:"brd_version"`
	Made    time.Time `json:"made"`
	// Config is the configuration file, byte for byte.
	Config   []byte        `json:"config"`
	Networks []Network     `json:"networks"`
	LAN      store.Records `json:"lan,omitempty"`
}

// Network is the state of one network.
type Network struct {
	Name     string        `json:"name"`
	Records  store.Records `json:"records"`
	Services store.Records `json:"services,omitempty"`
}

// Make reads a configuration and its state folder. The daemon may be running.
func Make(configPath, version string) (*Backup, error) {
	text, err := os.ReadFile(configPath)
	if err != nil {
		return nil, err
	}
	settings, err := config.Parse(configPath, text)
	if err != nil {
		return nil, err
	}
	b := &Backup{Version: version, Made: time.Now().UTC().Truncate(time.Second), Config: text}
	for _, name := range settings.NetworkNames() {
		n := Network{Name: name}
		if n.Records, err = store.NetworkPart(name).Read(settings.StateDir); err != nil {
			return nil, err
		}
		if len(n.Records) == 0 {
			return nil, fmt.Errorf("network %q has no state in %s yet; start the daemon, or reload it, and try again", name, settings.StateDir)
		}
		if n.Services, err = store.ServicesPart(name).Read(settings.StateDir); err != nil {
			return nil, err
		}
		b.Networks = append(b.Networks, n)
	}
	if b.LAN, err = store.LANPart().Read(settings.StateDir); err != nil {
		return nil, err
	}
	return b, nil
}

// Encode returns the content of a backup file, keys included.
func (b *Backup) Encode() ([]byte, error) {
	body, err := json.Marshal(b)
	if err != nil {
		return nil, err
	}
	return store.Seal(store.Records{backupRecord: body})
}

// Read decodes a backup file. Messages call it name, and never quote it.
func Read(name string, file io.Reader) (*Backup, error) {
	data, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	switch {
	case err != nil:
		return nil, err
	case len(data) > maxSize:
		return nil, fmt.Errorf("%s is no backup: it is larger than %d MiB", name, maxSize>>20)
	case !json.Valid(data):
		return nil, fmt.Errorf("%s is cut short, or was not written by `brd backup`", name)
	}
	records, err := store.Unseal(data)
	if err != nil {
		return nil, fmt.Errorf("%s %w", name, err)
	}
	var b Backup
	if json.Unmarshal(records[backupRecord], &b) != nil || len(b.Networks) == 0 {
		return nil, fmt.Errorf("%s was not written by `brd backup`", name)
	}
	return &b, nil
}

// Write makes a file that only its owner can read. It replaces an earlier backup, but no other file.
func (b *Backup) Write(path string) error {
	if err := checkReplaceable(path); err != nil {
		return err
	}
	data, err := b.Encode()
	if err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".brd-backup-")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(f.Name()) // it is gone unless something failed
	_, err = f.Write(data)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

func checkReplaceable(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil // writing will tell what is wrong, if anything
	}
	if info.Mode().IsRegular() {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		if _, err := Read(path, f); err == nil || info.Size() == 0 {
			return nil
		}
	}
	return fmt.Errorf("%s exists, and is no sound backup; name another file", path)
}
