package spinel

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// absentError marks a fault that a plug may cure at any moment, and that is cheap to check for.
type absentError struct{ error }

func (e absentError) Unwrap() error { return e.error }

// serialDialer follows a dongle through unplugging and renaming.
type serialDialer struct {
	url  URL
	host host
	open func(node string) (p port, hasModemLines bool, err error)

	// The port dialled last.
	node string
	who  identity

	// The radio that answered last.
	goodWho  identity
	goodLine lineSettings
}

func (d *serialDialer) dial(context.Context) (opened, error) {
	node, err := d.locate()
	if err != nil {
		return opened{}, d.explainOpen(d.url.target, err)
	}
	if d.host.isLocked(node) {
		return opened{}, d.explainOpen(node, unix.EBUSY)
	}
	p, hasModemLines, err := d.open(node)
	if err != nil {
		return opened{}, d.explainOpen(node, err)
	}
	d.node, d.who = node, d.host.identify(node)
	line, known := knownLine(d.who.name+" "+filepath.Base(d.url.target), d.who.id)
	if d.goodLine.baud != 0 && d.who == d.goodWho {
		line, known = d.goodLine, true
	}
	return opened{p, node, d.url.probePlan(line, hasModemLines && !known)}, nil
}

// locate prefers the dongle that answered last, under whatever name, to what has the configured name now.
func (d *serialDialer) locate() (string, error) {
	node, err := filepath.EvalSymlinks(d.url.target)
	if d.goodWho == (identity{}) || err == nil && d.host.identify(node) == d.goodWho {
		return node, err
	}
	if renamed, found := d.host.find(d.goodWho); found {
		return renamed, nil
	}
	return node, err
}

func (d *serialDialer) answered(line lineSettings) { d.goodWho, d.goodLine = d.who, line }

// mayAskOthers spares a Zigbee program that has the port open without a lock.
func (d *serialDialer) mayAskOthers() bool { return d.host.holders(d.node) == "" }

func (d *serialDialer) explainOpen(path string, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ENODEV), errors.Is(err, unix.ENXIO):
		return absentError{fmt.Errorf("%s is not there: plug the radio in, or look for its name in /dev/serial/by-id", path)}
	case errors.Is(err, fs.ErrPermission):
		// udev sets the group a moment after the device appears.
		return absentError{fmt.Errorf("no permission to open %s: add brd's user to the device's group, usually dialout", path)}
	case errors.Is(err, unix.EBUSY):
		if holders := d.host.holders(path); holders != "" {
			return fmt.Errorf("%s is in use by %s: stop that program", path, holders)
		}
		return fmt.Errorf("%s is in use by another program or network: `sudo fuser -v %[1]s` names it", path)
	case errors.Is(err, errNotTTY), errors.Is(err, unix.EISDIR):
		return fmt.Errorf("%s is not a serial port: look for the radio in /dev/serial/by-id", path)
	}
	return fmt.Errorf("cannot open %s: %w", path, err)
}

func (d *serialDialer) explainSilence() error {
	tried := strings.Trim(strings.ReplaceAll(fmt.Sprint(commonRates), " ", ", "), "[]") + " baud"
	advice := "replug the radio, and check that it runs OpenThread RCP firmware"
	if d.url.baud != 0 {
		tried = fmt.Sprintf("%d baud", d.url.baud)
		advice += "; with a bare device path, brd tries the other rates and flow control"
	} else {
		advice += "; uart-baudrate, uart-dtr and uart-rts set other rates and line states"
	}
	if holders := d.host.holders(d.node); holders != "" {
		advice = "it is also open in " + holders + ", which may take the answers; otherwise " + advice
	}
	return fmt.Errorf("no answer from %s at %s: %s", d.node, tried, advice)
}
