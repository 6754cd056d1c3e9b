package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Records is the content of a state file.
type Records = map[string]json.RawMessage

// Part names one file of a state folder.
type Part struct{ file string }

// NetworkPart has a network's own records.
func NetworkPart(network string) Part { return Part{networkPath("", network)} }

// ServicesPart has what a network's nodes have registered.
func ServicesPart(network string) Part { return Part{servicesPath("", network)} }

// LANPart has the records of the LAN side.
func LANPart() Part { return Part{lanFile} }

// Read returns a file's records, whether or not a daemon holds the folder. An absent file has none.
func (p Part) Read(dir string) (Records, error) { return readRecords(filepath.Join(dir, p.file)) }

// Has reports whether the file is there, sound or not.
func (d *Dir) Has(p Part) bool {
	_, err := os.Lstat(filepath.Join(d.path, p.file))
	return err == nil
}

// Put replaces a file that is not open. It returns the new path of the one that was there, if any.
func (d *Dir) Put(p Part, r Records) (old string, err error) {
	if r == nil {
		r = Records{}
	}
	data, err := encode(r)
	if err != nil {
		return "", err
	}
	return Supplant(filepath.Join(d.path, p.file), data)
}

// Supplant writes a file whole, and keeps the one that was there under a name that it returns.
func Supplant(path string, data []byte) (old string, err error) {
	temporary := path + temporarySuffix
	defer os.Remove(temporary) // it is gone unless something failed
	if err := writeSynced(temporary, data); err != nil {
		return "", err
	}
	old = path + ".before-restore"
	for count := 2; ; count++ {
		if _, err := os.Lstat(old); err != nil {
			break
		}
		old = fmt.Sprintf("%s.before-restore-%d", path, count)
	}
	if err := os.Rename(path, old); errors.Is(err, fs.ErrNotExist) {
		old = ""
	} else if err != nil {
		return "", err
	}
	if err := os.Rename(temporary, path); err != nil {
		return old, err
	}
	return old, syncFolder(filepath.Dir(path))
}

// Seal wraps records with the format's version and a checksum, as a state file has them.
func Seal(r Records) ([]byte, error) { return encode(r) }

// Unseal undoes Seal. Its error goes on from the name of the file: "is damaged: …".
func Unseal(data []byte) (Records, error) { return decode(data) }

// giveToFolderOwner keeps what root writes readable for a service that runs as the folder's owner.
func giveToFolderOwner(f *os.File) {
	if info, err := os.Stat(filepath.Dir(f.Name())); err == nil && os.Geteuid() == 0 {
		owner := info.Sys().(*syscall.Stat_t)
		_ = f.Chown(int(owner.Uid), int(owner.Gid)) // some file systems have no owners
	}
}
