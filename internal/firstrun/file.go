package firstrun

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/brd-mesh/brd/internal/config"
)

// Choices are what a first configuration says.
type Choices struct {
	Name, Protocol string
	Dongle         Dongle
	// Interface is fixed in the file. FoundInterface is only mentioned.
	Interface, FoundInterface string
}

var plainValue = regexp.MustCompile(`^[A-Za-z/][\w/.+=?&:-]*\w$`)

func value(text string) string {
	if plainValue.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(text)
}

// layout does without text/template, which would keep every unused method in the binary.
func (c Choices) layout() string {
	var text strings.Builder
	add := func(format string, values ...any) { fmt.Fprintf(&text, format+"\n", values...) }
	add(`# brd's configuration. docs/configuration.md explains every key.
# After a change: sudo brd config check && sudo systemctl reload brd

lan:`)
	switch {
	case c.Interface != "":
		add("  # The interface on which the mesh is offered. auto follows the default route.\n  interface: %s", value(c.Interface))
	case c.FoundInterface != "":
		add("  # auto follows the default route, which was on %q when this was written.\n  interface: auto", c.FoundInterface)
	default:
		add("  # auto follows the default route.\n  interface: auto")
	}
	add(`
networks:
  # The state is stored under this name: after renaming it, brd starts a new network.
  - name: %s
    # thread for Matter and HomeKit devices; rpl for Contiki-NG, RIOT and Linux nodes.
    protocol: %s`, value(c.Name), c.Protocol)
	if version := c.Dongle.Firmware.Version; version != "" {
		add("    # It ran %q when this was written.", version)
	}
	add("    radio: %s", value(c.Dongle.Radio))
	if c.Dongle.Firmware.NCP {
		add("    # The dongle runs the whole Thread stack itself.\n    ncp: true")
	}
	if c.Protocol == "thread" {
		add(`    # brd forms a new network, with random credentials, on the quietest channel.
    # To join one that exists, run: sudo brd dataset import --join`)
	} else {
		add(`    # The nodes need the same three. "sudo brd scan" shows the quietest channels, and "sudo brd key"
    # prints the generated key; none makes the network open.
    channel: 26
    pan_id: 0xabcd
    key: auto`)
	}
	add("    # The mesh's /64. auto is a generated one, which stays the same.\n    prefix: auto")
	return text.String()
}

// Text returns the file, which brd is sure to accept.
func (c Choices) Text() (string, error) {
	if c.Dongle.Firmware.NCP && c.Protocol != "thread" {
		return "", fmt.Errorf("the dongle runs NCP firmware, which speaks only Thread; for %s, flash OpenThread RCP firmware", c.Protocol)
	}
	text := c.layout()
	_, err := config.Parse("the new configuration", []byte(text))
	return text, err
}

// Write makes the file whole or not at all. It replaces one only if asked to, and keeps that as .old.
func Write(path, text string, replace bool) (err error) {
	defer func() {
		if errors.Is(err, fs.ErrPermission) {
			err = fmt.Errorf("cannot write %s: permission denied; try again with sudo", path)
		}
	}()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".brd-init-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.WriteString(text)
	// It holds no secret, and the service's user must read it.
	if err := errors.Join(err, file.Chmod(0o644), file.Sync(), file.Close()); err != nil {
		return err
	}
	if replace {
		if err := os.Rename(path, path+".old"); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := CheckAbsent(path); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

// CheckAbsent refuses a path that is taken.
func CheckAbsent(path string) error {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s exists already; --force replaces it and keeps it as %[1]s.old, and --print only shows the new one", path)
	}
	return nil
}
