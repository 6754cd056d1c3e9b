package ncp

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/brd-mesh/brd/internal/threadrule"
	"github.com/brd-mesh/brd/spinel"
)

// published is what the dongle has been given to register in the network. It keeps none of it in its flash.
type published struct {
	prefixes, routes []entry
	// dnsServer is the server data of that service, or empty.
	dnsServer string
	groups    []netip.Addr
}

// edit changes one item of a list. A refusal is no fault: the firmware's tables are small.
func (n *Node) edit(what string, command spinel.Command, property spinel.Property, item []byte, undo func()) step {
	return step{What: what, Request: spinel.Frame{Command: command, Property: property, Value: item}, Refused: func() {
		if command == spinel.CmdRemove {
			return // it is gone already
		}
		n.count.refused.Inc()
		n.journal.Warn("the NCP firmware refuses an entry; it may have no room", "entry", what)
		if undo != nil {
			n.retries, n.retryAt = append(n.retries, undo), n.env.Loop.Now()+lookInterval/2
		}
	}}
}

// publishSteps take the dongle from what it has to wanted.
func (n *Node) publishSteps(wanted published) []step {
	// Not at once: each attempt ends in a registration, whose notice brings on the next look.
	if n.env.Loop.Now() >= n.retryAt {
		for _, retry := range n.retries {
			retry()
		}
		n.retries = nil
	}
	has := n.published
	n.published = wanted
	border := slices.Concat(
		n.entrySteps("an on-mesh prefix", propPrefixes, has.prefixes, n.seen.prefixes, &n.published.prefixes),
		n.entrySteps("a route", propRoutes, has.routes, n.seen.routes, &n.published.routes))
	return slices.Concat(
		editing(propEditingBorder, border),
		editing(propEditingServer, n.serviceSteps(has.dnsServer, wanted.dnsServer)),
		n.groupSteps(has.groups, wanted.groups))
}

// editing unlocks the local network data for the steps. Locking it again registers it with the leader.
func editing(lock spinel.Property, steps []step) []step {
	if len(steps) == 0 {
		return nil
	}
	return slices.Concat([]step{set("to edit its network data", lock, 1)}, steps, []step{set("to register its network data", lock, 0)})
}

// entrySteps also remove the local entries that an earlier host has left in a dongle that was not reset.
func (n *Node) entrySteps(what string, property spinel.Property, has, seen []entry, wanted *[]entry) (steps []step) {
	var removed []netip.Prefix
	for _, e := range slices.Concat(has, slices.DeleteFunc(slices.Clone(seen), func(e entry) bool { return !e.local })) {
		if !slices.Contains(removed, e.prefix) && !slices.ContainsFunc(*wanted, func(w entry) bool { return w.prefix == e.prefix }) {
			removed = append(removed, e.prefix)
			steps = append(steps, n.edit(what, spinel.CmdRemove, property, encodePrefix(e.prefix), nil))
		}
	}
	for _, e := range *wanted {
		if !slices.Contains(has, e) { // it replaces one with other flags
			item := append(spinel.AppendBool(encodePrefix(e.prefix), true), e.flags) // stable
			steps = append(steps, n.edit(what, spinel.CmdInsert, property, item, func() {
				*wanted = slices.DeleteFunc(*wanted, func(w entry) bool { return w == e })
			}))
		}
	}
	return steps
}

func (n *Node) serviceSteps(has, wanted string) []step {
	const what = "the DNS and SRP service"
	name := appendData(binary.LittleEndian.AppendUint32(nil, threadEnterprise), []byte(threadrule.UnicastDNS))
	switch wanted {
	case has:
		return nil
	case "":
		return []step{n.edit(what, spinel.CmdRemove, propOwnServices, name, nil)}
	}
	item := appendData(spinel.AppendBool(name, true), []byte(wanted)) // stable
	return []step{n.edit(what, spinel.CmdInsert, propOwnServices, item, func() { n.published.dnsServer = "" })}
}

// groupSteps try each group once. A router hands its host all multicast anyway; the firmware needs the
// groups only to register them with a parent or a backbone router.
func (n *Node) groupSteps(has, wanted []netip.Addr) (steps []step) {
	for _, group := range has {
		if !slices.Contains(wanted, group) {
			steps = append(steps, n.edit("a group", spinel.CmdRemove, propGroups, group.AsSlice(), nil))
		}
	}
	for _, group := range wanted {
		if !slices.Contains(has, group) {
			steps = append(steps, n.edit("a group", spinel.CmdInsert, propGroups, group.AsSlice(), nil))
		}
	}
	return steps
}
