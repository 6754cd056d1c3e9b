package e2e_test

import (
	"fmt"
	"testing"
)

func TestRepairReachesEveryNode(t *testing.T) {
	m := newMesh(t, 2, nil)
	if m == nil {
		return
	}
	m.start(t)
	far, address := m.farthest()
	before, err := far.Status(t.Context())
	must(t, err)

	awaitPrint(t, far, false, "root", "repair")
	awaitPrint(t, m.router, true, "a global repair has begun", "repair")
	eventually(t, func() error {
		after, err := far.Status(t.Context())
		if err == nil && (after.RPL == nil || after.RPL.Version != before.RPL.Version+1) {
			return fmt.Errorf("version %d was followed by %+v", before.RPL.Version, after.RPL)
		}
		return err
	})
	if now := m.reach(t, far); now != address {
		t.Errorf("%s has become %s", address, now)
	}
}
