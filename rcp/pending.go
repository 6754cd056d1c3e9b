package rcp

import (
	"encoding/binary"
	"slices"

	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/spinel"
)

// sourceMatch keeps the firmware's tables of addresses with a pending frame in step. They often hold only
// ten each. While one is too small, matching is off, so that every acknowledgement announces a frame.
type sourceMatch struct {
	wanted, applied []mac.Addr
	full            map[spinel.Property]bool
	on              bool // in the firmware
	settled         bool // no step is due
	unsupported     bool
}

// SetPending implements mac.Radio.
func (r *Radio) SetPending(addr mac.Addr, pending bool) {
	m := &r.match
	switch i := slices.Index(m.wanted, addr); {
	case pending == (i >= 0):
		return
	case pending:
		m.wanted = append(m.wanted, addr)
	default:
		m.wanted = slices.Delete(m.wanted, i, i+1)
	}
	m.settled = false
	r.advance()
}

// resetSteps empties the tables, which some firmware keeps through a reset.
func (m *sourceMatch) resetSteps() []step {
	*m = sourceMatch{wanted: m.wanted, full: map[spinel.Property]bool{}}
	steps := []step{
		set("to stop source matching", spinel.PropSourceMatchEnabled, 0),
		set("to forget short addresses", spinel.PropSourceMatchShort),
		set("to forget extended addresses", spinel.PropSourceMatchExt),
	}
	for i := range steps {
		steps[i].Refused = func() { m.unsupported = true }
	}
	return steps
}

// matchStep returns the step that is due, if any.
func (r *Radio) matchStep() (step, bool) {
	m := &r.match
	if m.settled || m.unsupported {
		return step{}, false
	}
	var missing mac.Addr
	overflows := false
	for _, addr := range slices.Backward(m.wanted) {
		switch {
		case slices.Contains(m.applied, addr):
		case m.full[tableFor(addr)]:
			overflows = true
		default:
			missing = addr
		}
	}
	stale := slices.IndexFunc(m.applied, func(addr mac.Addr) bool { return !slices.Contains(m.wanted, addr) })
	switch {
	case overflows && m.on:
		r.count.matchFull.Inc()
		m.on = false
		return set("to stop source matching", spinel.PropSourceMatchEnabled, 0), true
	case stale >= 0:
		return m.remove(stale), true
	case missing != mac.Addr{}:
		return m.insert(missing), true
	case !overflows && !m.on:
		m.on = true
		return set("to match sources", spinel.PropSourceMatchEnabled, 1), true
	}
	m.settled = true
	return step{}, false
}

func (m *sourceMatch) insert(addr mac.Addr) step {
	s := matchChange(spinel.CmdInsert, addr)
	m.applied = append(m.applied, addr)
	s.Refused = func() { m.applied, m.full[s.Request.Property] = m.applied[:len(m.applied)-1], true }
	return s
}

func (m *sourceMatch) remove(i int) step {
	s := matchChange(spinel.CmdRemove, m.applied[i])
	m.applied, m.full[s.Request.Property] = slices.Delete(m.applied, i, i+1), false
	s.Refused = func() {} // it is gone already
	return s
}

func matchChange(command spinel.Command, addr mac.Addr) step {
	ext, _ := addr.Ext()
	value := ext[:]
	if short, isShort := addr.Short(); isShort {
		value = binary.LittleEndian.AppendUint16(value[:0], uint16(short))
	}
	return step{What: "a source address", Request: spinel.Frame{Command: command, Property: tableFor(addr), Value: value}}
}

func tableFor(addr mac.Addr) spinel.Property {
	if _, isShort := addr.Short(); isShort {
		return spinel.PropSourceMatchShort
	}
	return spinel.PropSourceMatchExt
}
