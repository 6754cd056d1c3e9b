package rpl

import (
	"net/netip"
	"time"

	"github.com/brd-mesh/brd/mac"
)

// The records in the store. Their JSON is part of the state format.
const (
	recordRoot   = "rpl-root"
	recordRoutes = "rpl-routes"
	recordMember = "rpl-node"
)

type rootRecord struct {
	Instance uint8      `json:"instance"`
	DODAGID  netip.Addr `json:"dodag_id"`
	MOP      uint8      `json:"mop"`
	OCP      uint16     `json:"ocp"`
	Version  sequence   `json:"version"`
	DTSN     sequence   `json:"dtsn"`
}

func (r rootRecord) dodag() dodag {
	return dodag{
		dodagID: dodagID{instance: r.Instance, root: r.DODAGID},
		version: r.Version, mop: r.MOP, config: dodagConfig{ocp: r.OCP},
	}
}

func (n *Node) saveRoot() {
	d := &n.dodag
	n.env.Store.Save(recordRoot, rootRecord{
		Instance: d.instance, DODAGID: d.root, MOP: d.mop, OCP: d.config.ocp, Version: d.version, DTSN: n.dtsn,
	}, nil)
}

// routeRecord has no lifetime, so that a refresh changes nothing on the disk.
type routeRecord struct {
	Target   netip.Prefix `json:"target"`
	Via      mac.ExtAddr  `json:"via,omitzero"`
	Parent   netip.Addr   `json:"parent,omitzero"`
	Extended bool         `json:"extended,omitempty"`
}

func (r *route) record() routeRecord {
	return routeRecord{Target: r.target, Via: r.via, Parent: r.parent, Extended: r.extended}
}

// routesChanged has the root save its routes: soon, but in a restless mesh not often.
func (n *Node) routesChanged() {
	n.env.NoteChange()
	if n.root != nil {
		n.root.saveRoutes.Within(max(time.Second, n.root.saveLimit.Wait()))
	}
}

func (n *Node) saveRoutes() {
	n.root.saveLimit.Allow()
	n.root.saveRoutes.Stop()
	records := make([]routeRecord, 0, n.routes.len())
	for _, r := range n.routes.sorted() {
		records = append(records, r.record())
	}
	n.env.Store.Save(recordRoutes, records, nil)
}

func (n *Node) loadRoutes() error {
	var records []routeRecord
	if _, err := n.env.Store.Load(recordRoutes, &records); err != nil {
		return err
	}
	for _, record := range records {
		p := path{target: record.Target, parent: record.Parent, lifetime: n.dodag.config.defaultLifetime}
		if p.target.IsValid() && n.acceptsTarget(p) {
			n.storeRoute(p, record.Via, record.Extended)
		}
	}
	n.root.saveRoutes.Stop()
	return nil
}

// memberRecord lets a restarted node return to its place, and not below its own children.
type memberRecord struct {
	Parent          mac.ExtAddr `json:"parent"`
	Rank            rank        `json:"rank"`
	DTSN            sequence    `json:"dtsn"`
	PathSequence    sequence    `json:"path_sequence"`
	HardwareAddress bool        `json:"hardware_address"`
	HostRoute       bool        `json:"mhcl_host_route"`
}

func (n *Node) saveMember() {
	n.env.Store.Save(recordMember, memberRecord{
		Parent: n.up.former, Rank: n.up.lowest, DTSN: n.dtsn, PathSequence: n.adverts.pathSequence,
		HardwareAddress: n.usesHardwareAddress, HostRoute: n.adverts.hostRoute,
	}, nil)
}

func (n *Node) startMember() error {
	before := memberRecord{Rank: infiniteRank, DTSN: firstSequence, PathSequence: firstSequence}
	if _, err := n.env.Store.Load(recordMember, &before); err != nil {
		return err
	}
	n.dtsn, n.usesHardwareAddress = before.DTSN, before.HardwareAddress
	n.up = newUplink(n, before.Parent, before.Rank)
	n.adverts = newAdvertiser(n, before.PathSequence)
	n.adverts.hostRoute = before.HostRoute
	return nil
}
