package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
)

// Source is where the configuration comes from.
type Source struct {
	Load func() (*config.Config, error)
	// Changed asks for a reload.
	Changed <-chan os.Signal
}

// Reload has Run's goroutine read the configuration again, and waits for the outcome.
func (d *daemon) Reload(ctx context.Context) (api.Reload, error) {
	outcome := make(chan api.Reload, 1)
	select {
	case d.reloads <- outcome:
		return <-outcome, nil
	case <-ctx.Done():
		return api.Reload{}, errors.New("the daemon is stopping")
	}
}

// reload applies what it can of the file, or nothing if that has a mistake.
func (d *daemon) reload(load func() (*config.Config, error)) (outcome api.Reload) {
	defer func() { d.lastReload.Store(&outcome) }()
	wanted, err := load()
	if err != nil {
		d.log.Error("the configuration is refused, and the old one stays in force", "cause", err)
		return api.Reload{Error: err.Error()}
	}
	before := d.roster.Load()
	next, outcome := planReload(before.settings, wanted, d.lan != nil)

	var ending []*network
	for _, name := range slices.Concat(outcome.Stopped, outcome.Restarted) {
		ending = append(ending, before.byName[name])
	}
	if len(config.Changes(before.settings.Services, next.Services)) > 0 {
		d.servers.Load().stop()
		defer d.startServers()
	}
	// All stop before any starts, as they may swap radios or interfaces.
	stopNetworks(ending)
	d.level.Set(levelOf(next.Log))
	after := &roster{settings: next, byName: map[string]*network{}}
	for _, s := range next.Networks {
		n := before.byName[s.Name]
		if n == nil || slices.Contains(ending, n) {
			n = d.startNetwork(s)
		}
		after.byName[s.Name] = n
	}
	d.roster.Store(after)

	d.log.Info("the configuration is reloaded", "started", outcome.Started, "restarted", outcome.Restarted, "stopped", outcome.Stopped)
	if len(outcome.NeedsRestart) > 0 {
		d.log.Warn("some changes need a restart", "keys", strings.Join(outcome.NeedsRestart, ", "))
	}
	for _, ignored := range outcome.Ignored {
		d.log.Warn("a change has no effect", "cause", ignored)
	}
	return outcome
}

// planReload returns the settings that can be in force without a restart, and what that takes. Whatever
// it does not take over by name needs a restart, so a new key is never ignored in silence.
func planReload(old, wanted *config.Config, hasLAN bool) (*config.Config, api.Reload) {
	next := *old
	next.Log.Level, next.Services, next.Networks = wanted.Log.Level, wanted.Services, wanted.Networks
	var plan api.Reload
	for _, key := range config.Changes(next, *wanted) {
		if key == "log" {
			key = "log.format"
		}
		plan.NeedsRestart = append(plan.NeedsRestart, key)
	}
	switch {
	case hasLAN && !wanted.HasBorderRouter():
		plan.NeedsRestart = append(plan.NeedsRestart, "networks (the last border router)")
	case !hasLAN && wanted.HasBorderRouter():
		// All wait, since the others may have taken over a radio or an interface from one that does.
		plan.NeedsRestart = append(plan.NeedsRestart, "networks (the first border router)")
		next.Networks, next.HomeAssistant = old.Networks, old.HomeAssistant
	}

	for _, n := range next.Networks {
		i := slices.IndexFunc(old.Networks, func(o config.Network) bool { return o.Name == n.Name })
		if i < 0 {
			plan.Started = append(plan.Started, n.Name)
			continue
		}
		was := old.Networks[i]
		if was.IsThread() && n.IsThread() && !reflect.DeepEqual(was.Thread.Seed, n.Thread.Seed) {
			plan.Ignored = append(plan.Ignored, fmt.Sprintf("%s: channel, pan_id and thread.dataset count only until a dataset is stored; "+
				"then `brd dataset` changes them", n.Name))
		}
		if len(config.Changes(was, n)) > 0 {
			plan.Restarted = append(plan.Restarted, n.Name)
		}
	}
	for _, name := range old.NetworkNames() {
		if !slices.Contains(next.NetworkNames(), name) {
			plan.Stopped = append(plan.Stopped, name)
		}
	}
	return &next, plan
}
