package rcp

import (
	"time"

	"github.com/brd-mesh/brd/internal/firmware"
)

const stepTimeout = 250 * time.Millisecond

type step = firmware.Step

var get, getUint, set = firmware.Get, firmware.GetUint, firmware.Set

// perform carries out s and then calls done, or gives up the connection.
func (r *Radio) perform(s step, done func()) { s.Perform(r.client, stepTimeout, done) }
