package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/lan"
	"github.com/brd-mesh/brd/internal/stats"
	"github.com/brd-mesh/brd/internal/store"
)

const onLinkRecord = "on_link_prefix"

// lanSide is the LAN router that all border routers share, with its state.
type lanSide struct {
	router  *lan.Router
	records *store.File // nil unless the on-link prefix is a stored one
	fault   fault
}

func newLANSide(settings config.LAN, state *store.Dir, counters *stats.Set, log *slog.Logger) *lanSide {
	s := &lanSide{fault: fault{log: log, part: "the LAN's state"}}
	prefix := settings.OnLinkPrefix
	if settings.Advertise && settings.OnLink && !prefix.IsValid() {
		// Unlike a mesh, a LAN takes a new prefix in its stride, so bad state need not cut it off.
		prefix = newULAPrefix()
		if err := s.keepPrefix(&prefix, state, counters); err != nil {
			s.fault.set(fmt.Errorf("%w; until a restart, the on-link prefix is a temporary one", err))
		}
	}
	s.router = lan.New(lan.Config{Interface: settings.Interface, OnLinkPrefix: prefix, Advertise: settings.Advertise}, counters, log)
	return s
}

// keepPrefix replaces prefix with the stored one, or else stores it.
func (s *lanSide) keepPrefix(prefix *netip.Prefix, state *store.Dir, counters *stats.Set) (err error) {
	if s.records, err = state.LAN(counters, s.fault.log); err != nil {
		return err
	}
	found, err := s.records.Load(onLinkRecord, prefix)
	if !found {
		s.records.Save(onLinkRecord, prefix, nil)
	}
	return err
}

func (s *lanSide) run(ctx context.Context) {
	s.router.Run(ctx)
	if s.records != nil {
		closeRecords(s.records, s.fault.log)
	}
}

func (s *lanSide) status() lan.Status {
	status := s.router.Status()
	faults := []string{s.fault.get()}
	if s.records != nil {
		faults = append(faults, causeOf(s.records.Fault()))
	}
	status.Warnings = append(nonEmpty(faults...), status.Warnings...)
	return status
}
