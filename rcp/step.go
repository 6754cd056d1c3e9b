package rcp

import (
	"errors"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/spinel"
)

// A request is sent stepAttempts times, and waits stepTimeout longer each time: line noise costs
// little, and a slow network link still gets its turn.
const (
	stepTimeout  = 250 * time.Millisecond
	stepAttempts = 3
)

var errHung = errors.New("the radio stopped answering")

// step is one exchange about a property. It must do no harm if it is repeated.
type step struct {
	what    string
	request spinel.Frame
	// read, if set, takes the property's value. An error is a fault of the radio.
	read func(value []byte) error
	// lacking, if set, is called when the firmware does not have the property, which is then no fault.
	lacking func()
	// refused, if set, is the same for any status of failure.
	refused func()
}

func get(what string, property spinel.Property, read func(value []byte) error) step {
	return step{what: what, request: spinel.Frame{Command: spinel.CmdGet, Property: property}, read: read}
}

func getUint(what string, property spinel.Property, read func(uint32) error) step {
	return get(what, property, func(value []byte) error {
		n, _, err := spinel.CutUint(value)
		if err != nil {
			return fmt.Errorf("the radio garbles %s: %w", what, err)
		}
		return read(n)
	})
}

func set(what string, property spinel.Property, value ...byte) step {
	return step{what: what, request: spinel.Frame{Command: spinel.CmdSet, Property: property, Value: value}}
}

// optional lets firmware go without the step's property.
func (s step) optional() step {
	s.lacking = func() {}
	return s
}

// perform carries out s and then calls done, or gives up the connection.
func (r *Radio) perform(s step, done func()) { r.attempt(s, 1, done) }

func (r *Radio) attempt(s step, number int, done func()) {
	r.client.Request(s.request, time.Duration(number)*stepTimeout, func(reply spinel.Frame, err error) {
		switch {
		case err == nil:
			err = s.accept(reply)
		case number < stepAttempts:
			r.attempt(s, number+1, done)
			return
		default:
			err = errHung
		}
		if err != nil {
			r.client.Reset(err)
			return
		}
		done()
	})
}

func (s step) accept(reply spinel.Frame) error {
	status, _, isStatus := reply.Status()
	switch {
	case !isStatus && s.read != nil:
		return s.read(reply.Value)
	case !isStatus, status == spinel.StatusOK && s.read == nil:
		return nil
	case s.refused != nil:
		s.refused()
		return nil
	case s.lacking != nil && (status == spinel.StatusPropNotFound || status == spinel.StatusUnimplemented):
		s.lacking()
		return nil
	case s.request.Command == spinel.CmdGet:
		return fmt.Errorf("the radio does not tell %s (%s)", s.what, status)
	}
	return fmt.Errorf("the radio refuses %s (%s)", s.what, status)
}
