package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

const (
	temporarySuffix = ".tmp"
	previousSuffix  = ".previous"
)

// readRecords never falls back to the previous copy, whose frame counter may have been used since.
func readRecords(path string) (Records, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Lstat(path + previousSuffix); err == nil {
			return nil, fmt.Errorf("state file %s is missing; to start afresh, also remove %s", path, path+previousSuffix)
		}
		return Records{}, nil
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the state: %w", err)
	}
	r, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("state file %s %w", path, err)
	}
	return r, nil
}

// writeRecords replaces the file so that, at every instant, path holds the old or the new one whole.
func writeRecords(path string, r Records) error {
	data, err := encode(r)
	if err != nil {
		return err
	}
	err = replace(path, path+temporarySuffix, data, keepPrevious)
	if errors.Is(err, syscall.ENOSPC) && replaceWithPrevious(path, data) == nil {
		return nil
	}
	return err
}

// replaceWithPrevious writes into the blocks of the previous copy, which a full disk still allows.
// Freeing them would not do: they would go to whoever has filled the disk.
func replaceWithPrevious(path string, data []byte) error {
	previous, temporary := path+previousSuffix, path+temporarySuffix
	current, currentErr := os.Stat(path)
	older, olderErr := os.Stat(previous)
	if errors.Join(currentErr, olderErr) != nil || os.SameFile(current, older) { // a write was cut short
		return fs.ErrNotExist
	}
	f, err := os.OpenFile(previous, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err == nil {
		err = errors.Join(f.Truncate(int64(len(data))), f.Sync())
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	if err := os.Rename(previous, temporary); err != nil {
		return err
	}
	keepPrevious(path)
	if err := os.Rename(temporary, path); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(path))
}

func replace(path, temporary string, data []byte, keepOld func(path string)) error {
	if err := writeSynced(temporary, data); err != nil {
		_ = os.Remove(temporary) // frees the space; the next attempt removes it anyway
		return err
	}
	keepOld(path)
	if err := os.Rename(temporary, path); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(path))
}

// WriteWhole writes a file by way of temporary, so that it is there whole or not at all.
func WriteWhole(path, temporary string, data []byte) error {
	return replace(path, temporary, data, func(string) {})
}

func writeSynced(path string, data []byte) error {
	_ = os.Remove(path) // a leftover might have other permissions; if it stays, OpenFile fails
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	giveToFolderOwner(f)
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// keepPrevious does its best, but a missing copy is no reason to hold back the new state.
func keepPrevious(path string) {
	previous := path + previousSuffix
	_ = os.Remove(previous)
	if os.Link(path, previous) == nil {
		return
	}
	if data, err := os.ReadFile(path); err == nil { // FAT has no hard links
		_ = writeSynced(previous, data)
	}
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
