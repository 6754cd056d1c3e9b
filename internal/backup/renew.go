package backup

import (
	"encoding/json"
	"fmt"
	"maps"

	"github.com/brd-mesh/brd/internal/srp"
	"github.com/brd-mesh/brd/internal/store"
)

// placeRecords hold where a device stood among its neighbours, which know it by its link address. An RPL
// root without them asks the nodes for their version of the DODAG, and moves past it.
var placeRecords = []string{"rpl-root", "rpl-routes", "rpl-node", "thread-place", "pikrit-node"}

// renewed returns a network's state as that of a new device in the same network.
func (n Network) renewed() (Network, error) {
	n.Records, n.Services = maps.Clone(n.Records), maps.Clone(n.Services)
	for _, record := range placeRecords {
		delete(n.Records, record)
	}
	// The daemon draws the address when it starts, so even a copy of the restored folder gets its own.
	err := edit(n.Records, "identity", func(fields store.Records) { delete(fields, "ext_address") })
	if err != nil {
		return n, err
	}
	// Another port makes Thread devices register again, also those that came after the backup.
	return n, edit(n.Services, "srp", func(fields store.Records) {
		var port uint16
		_ = json.Unmarshal(fields["port"], &port) // any port will do in place of a missing one
		fields["port"] = fmt.Append(nil, srp.OtherPort(port))
	})
}

// edit keeps the fields of a record that this version does not know.
func edit(records store.Records, record string, change func(fields store.Records)) (err error) {
	if records[record] == nil {
		return nil
	}
	var fields store.Records
	if json.Unmarshal(records[record], &fields) != nil || fields == nil {
		return fmt.Errorf("the backup's record %q is no JSON object", record)
	}
	change(fields)
	records[record], err = json.Marshal(fields)
	return err
}
