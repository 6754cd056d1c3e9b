package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/joining"
)

// follower reads the events of one entry.
type follower struct {
	cmd      *cobra.Command
	joiner   string
	seen     uint64
	progress io.Writer
}

func (f *follower) news(state api.Commissioning) []joining.Event {
	return slices.DeleteFunc(slices.Clone(state.Events), func(e joining.Event) bool { return e.Number <= f.seen || e.Joiner != f.joiner })
}

func (f *follower) listed(state api.Commissioning) bool {
	return slices.ContainsFunc(state.Joiners, func(e joining.Entry) bool { return e.Joiner == f.joiner })
}

// untilOpen takes the entry back if it fails, so that no device gets in after the user was told none can.
func (f *follower) untilOpen() (api.Commissioning, error) {
	const silent = "the network's leader does not answer; `brd status` tells more"
	start := time.Now()
	return watchCommissioner(f.cmd, func(state api.Commissioning) (bool, error) {
		switch {
		case !f.listed(state):
			return false, errors.New(cmp.Or(state.Cause, "the entry ended before the network's leader answered"))
		case state.State != joining.StateActive && time.Since(start) > leaderPatience:
			_, err := commission(f.cmd, api.CommissionRemove, api.CommissionRequest{Joiner: f.joiner})
			return false, errors.Join(errors.New(silent), err)
		}
		return state.State == joining.StateActive, nil
	})
}

func (f *follower) joined(state api.Commissioning) (bool, error) {
	for _, e := range f.news(state) {
		f.seen = e.Number
		switch e.Kind {
		case joining.EventExpired:
			return false, errors.New("no device has joined in time")
		case joining.EventRemoved:
			return false, errors.New(joinAll(": ", "the entry was removed", e.Detail))
		}
		if _, err := fmt.Fprintln(f.progress, strings.Map(printable, e.ID+" "+describeEvent(e))); err != nil || e.Kind == joining.EventJoined {
			return true, err
		}
	}
	if !f.listed(state) {
		return false, errors.New("the entry is gone; has the daemon restarted?")
	}
	return false, nil
}

func describeEvent(e joining.Event) string {
	return joinAll(": ", cmp.Or(eventTexts[e.Kind], e.Kind), e.Detail)
}
