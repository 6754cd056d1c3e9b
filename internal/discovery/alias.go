package discovery

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/miekg/dns"

	"github.com/brd-mesh/brd/internal/dnsmsg"
	"github.com/brd-mesh/brd/internal/mdns"
)

// alias is a name that brd has chosen, and so may change if it is taken (RFC 6762, section 9).
type alias struct {
	engine *mdns.Engine
	log    *slog.Logger
	// candidate returns the name to try after so many conflicts.
	candidate func(conflicts int) string
	renamed   func()

	records   func(name string) []dns.RR
	conflicts int
	// name is empty, and claim nil, while there is no room for another name.
	name  string
	claim *mdns.Claim
}

func hostCandidates(label string) func(int) string {
	return func(conflicts int) string { return numbered(label, "-%d", conflicts) + "." + dnsmsg.Local }
}

func numbered(text, format string, conflicts int) string {
	if conflicts == 0 {
		return dnsmsg.Label(text, "")
	}
	return dnsmsg.Label(text, fmt.Sprintf(format, conflicts+1))
}

func (a *alias) set(records func(name string) []dns.RR) {
	a.records = records
	for a.claim == nil {
		name := a.candidate(a.conflicts)
		claim, err := a.engine.Claim(name, a.claimChanged)
		if errors.Is(err, mdns.ErrTaken) {
			a.conflicts++
			continue
		} else if err != nil {
			return
		}
		if a.name, a.claim = name, claim; a.conflicts > 0 {
			a.log.Warn("a name is taken on the LAN", "name", a.candidate(0), "using", name)
		}
	}
	a.claim.Set(records(a.name))
}

func (a *alias) claimChanged() {
	if a.claim.State() == mdns.Lost {
		a.release()
		a.conflicts++
		if a.set(a.records); a.renamed != nil {
			a.renamed()
		}
	}
}

func (a *alias) release() {
	if a != nil && a.claim != nil {
		a.claim.Release()
		a.name, a.claim = "", nil
	}
}
