// Package firmware is what the drivers of both kinds of co-processor share above spinel's client:
// exchanges that are repeated when lost, reading what the firmware is, and a log that cannot flood.
package firmware

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/spinel"
)

// Attempts is how often a request is sent. It waits longer each time: line noise costs little, and a
// slow network link still gets its turn.
const Attempts = 3

// ErrHung is the cause of the reset after a step that got no answer.
var ErrHung = errors.New("the radio stopped answering")

// Client is the part of spinel.Client that a driver uses.
type Client interface {
	Run(context.Context)
	Request(f spinel.Frame, timeout time.Duration, done func(spinel.Frame, error))
	Reset(cause error)
	Reboot(cause error)
}

// Step is one exchange about a property. It must do no harm if it is repeated.
type Step struct {
	What    string
	Request spinel.Frame
	// Read, if set, takes the property's value. An error is a fault of the radio.
	Read func(value []byte) error
	// Lacking, if set, is called when the firmware does not have the property, which is then no fault.
	Lacking func()
	// Refused, if set, is the same for any status of failure.
	Refused func()
}

// Get asks for a property.
func Get(what string, property spinel.Property, read func(value []byte) error) Step {
	return Step{What: what, Request: spinel.Frame{Command: spinel.CmdGet, Property: property}, Read: read}
}

// GetUint asks for a property that begins with a packed integer.
func GetUint(what string, property spinel.Property, read func(uint32) error) Step {
	return Get(what, property, func(value []byte) error {
		n, _, err := spinel.CutUint(value)
		if err != nil {
			return fmt.Errorf("the radio garbles %s: %w", what, err)
		}
		return read(n)
	})
}

// Set changes a property.
func Set(what string, property spinel.Property, value ...byte) Step {
	return Step{What: what, Request: spinel.Frame{Command: spinel.CmdSet, Property: property, Value: value}}
}

// Optional lets firmware go without the step's property.
func (s Step) Optional() Step {
	s.Lacking = func() {}
	return s
}

// Perform carries out the step and then calls done, or gives up the connection. timeout is for the
// first attempt.
func (s Step) Perform(c Client, timeout time.Duration, done func()) { s.attempt(c, timeout, 1, done) }

func (s Step) attempt(c Client, timeout time.Duration, number int, done func()) {
	c.Request(s.Request, time.Duration(number)*timeout, func(reply spinel.Frame, err error) {
		switch {
		case err == nil:
			err = s.accept(reply)
		case number < Attempts:
			s.attempt(c, timeout, number+1, done)
			return
		default:
			err = ErrHung
		}
		if err != nil {
			c.Reset(err)
			return
		}
		done()
	})
}

func (s Step) accept(reply spinel.Frame) error {
	status, _, isStatus := reply.Status()
	switch {
	case !isStatus && s.Read != nil:
		return s.Read(reply.Value)
	case !isStatus, status == spinel.StatusOK && s.Read == nil:
		return nil
	case s.Refused != nil:
		s.Refused()
		return nil
	case s.Lacking != nil && (status == spinel.StatusPropNotFound || status == spinel.StatusUnimplemented):
		s.Lacking()
		return nil
	case s.Request.Command == spinel.CmdGet:
		return fmt.Errorf("the radio does not tell %s (%s)", s.What, status)
	}
	return fmt.Errorf("the radio refuses %s (%s)", s.What, status)
}
