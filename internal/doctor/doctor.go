// Package doctor finds out what keeps this host and its dongles from working, and names each cure. It
// changes no setting and no file.
package doctor

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/spinel"
)

const (
	withSudo    = "run `sudo brd doctor`"
	seeTheGuide = "see docs/troubleshooting.md"
)

// Patient is what is known before the examination.
type Patient struct {
	ConfigPath string
	// Settings is nil for the reason in ConfigErr, and Status for that in StatusErr.
	Settings  *config.Config
	ConfigErr error
	Status    *api.Status
	StatusErr error
	// Radio, if set, is examined in place of the configured ones.
	Radio *spinel.URL
}

// Report is the outcome. The JSON names are part of brd's interface.
type Report struct {
	Faults   int       `json:"faults"`
	Warnings int       `json:"warnings"`
	Findings []Finding `json:"findings"`
}

// Examine takes a few seconds, and up to half a minute for a dongle that is silent.
func Examine(ctx context.Context, p Patient) Report {
	var parts []*notes
	var running sync.WaitGroup
	examine := func(network string, check func(*notes)) {
		n := &notes{network: network}
		parts = append(parts, n)
		running.Go(func() { check(n) })
	}
	examine("", func(n *notes) {
		p.checkConfig(n)
		p.checkDaemon(n)
		p.checkHost(n)
	})
	networks := p.networks()
	switch {
	case p.Radio != nil:
		examine("", func(n *notes) { checkDongle(ctx, n, *p.Radio, nil) })
	case len(networks) == 0:
		examine("", listDongles)
	}
	for _, network := range networks {
		examine(network.name, func(n *notes) { p.checkNetwork(ctx, n, network) })
	}
	examine("", func(n *notes) { p.checkLAN(ctx, n, networks) })
	running.Wait()

	var r Report
	for _, part := range parts {
		r.Findings = append(r.Findings, part.findings...)
	}
	for _, f := range r.Findings {
		switch f.Level {
		case LevelFault:
			r.Faults++
		case LevelWarning:
			r.Warnings++
		}
	}
	return r
}

// network is one that the file names, or that the daemon runs, or both.
type network struct {
	name     string
	settings *config.Network
	status   *api.Network
}

func (p Patient) networks() (all []network) {
	if p.Settings != nil {
		for i, s := range p.Settings.Networks {
			all = append(all, network{name: s.Name, settings: &p.Settings.Networks[i]})
		}
	}
	if p.Status != nil {
		for i, s := range p.Status.Networks {
			at := slices.IndexFunc(all, func(n network) bool { return n.name == s.Name })
			if at < 0 {
				at, all = len(all), append(all, network{name: s.Name})
			}
			all[at].status = &p.Status.Networks[i]
		}
	}
	return all
}

func (p Patient) checkConfig(n *notes) {
	const check = "configuration"
	switch err := p.ConfigErr; {
	case err == nil:
		n.ok(check, "%s is sound", p.ConfigPath)
	case errors.Is(err, fs.ErrNotExist) && p.Radio != nil:
		n.add(LevelSkipped, check, "there is no "+p.ConfigPath, "run `sudo brd init`")
	case errors.Is(err, fs.ErrNotExist):
		n.add(LevelFault, check, "there is no "+p.ConfigPath, "run `sudo brd init`, or name the file with --config")
	case errors.Is(err, fs.ErrPermission):
		n.add(LevelSkipped, check, "no permission to read "+p.ConfigPath, withSudo)
	default:
		for mistake := range strings.Lines(err.Error()) {
			n.add(LevelFault, check, strings.TrimSpace(mistake), "correct that line; docs/configuration.md has every key")
		}
	}
}

func (p Patient) checkDaemon(n *notes) {
	const check = "daemon"
	switch {
	case p.Status != nil:
		n.ok(check, "brd %s is running", p.Status.Version)
		if r := p.Status.Reload; r != nil && len(r.NeedsRestart) > 0 {
			n.add(LevelWarning, check, "it keeps the old values of "+strings.Join(r.NeedsRestart, ", "), "run `sudo systemctl restart brd`")
		}
		for _, s := range p.Status.Servers {
			if s.Fault != "" {
				n.relay(LevelFault, check, s.Fault, "free that port, or set another `"+s.Protocol+".listen`")
			}
		}
	case p.StatusErr == nil || errors.Is(p.StatusErr, api.ErrNotRunning):
		n.add(LevelWarning, check, "it is not running", "run `sudo systemctl enable --now brd`; if it stops again, `journalctl -u brd` says why")
	default:
		n.relay(LevelFault, check, p.StatusErr.Error(), "run `sudo systemctl restart brd`")
	}
}

func (p Patient) checkNetwork(ctx context.Context, n *notes, network network) {
	const check = "network"
	if p.Settings != nil && p.Status != nil && (network.settings == nil || network.status == nil) {
		n.add(LevelWarning, check, "the daemon runs with another configuration than the file's", "run `sudo brd reload`")
	}
	status, settings := network.status, network.settings
	if status == nil {
		checkStoredState(n, p.Settings.StateDir, *settings)
		checkInterfaceName(n, settings.Interface)
		if p.Radio == nil && settings.Radio.Spinel != nil {
			checkDongle(ctx, n, *settings.Radio.Spinel, settings)
		}
		return
	}
	checkRadioInUse(n, status.Radio, settings)
	for _, fault := range status.Faults {
		if fault != status.Radio.Fault {
			n.relay(LevelFault, check, fault, seeTheGuide)
		}
	}
	switch status.State {
	case "no-radio", "disabled": // the faults have said why
		if len(status.Faults) == 0 {
			n.add(LevelWarning, check, "it is starting", "try again in a moment")
		}
	case "unconfigured":
		n.add(LevelWarning, check, "it has no Thread dataset yet", "run `sudo brd dataset import --join` with that of the network")
	case "detached":
		n.add(LevelWarning, check, "this host has not joined a mesh yet",
			"if that lasts a minute, check the channel, the PAN ID and the key; `sudo brd scan` lists what is in range")
	default:
		n.ok(check, "%s on channel %d; nodes: %d", status.State, status.Channel, status.Nodes)
	}
}
