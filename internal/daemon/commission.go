package daemon

import (
	"errors"
	"fmt"
	"time"

	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread"
)

func (d *daemon) Commissioner(network string) (report joining.Report, err error) {
	err = d.network(network).withThread(func(node *thread.Node) error {
		report = node.Commissioner()
		return nil
	})
	return report, err
}

// onAir is withThread for what is of no use without a radio.
func (n *network) onAir(use func(*thread.Node) error) error {
	return n.withThread(func(node *thread.Node) error {
		if !n.radio.Status().Ready {
			return errors.New("the radio is not working; `brd status` tells why")
		}
		return use(node)
	})
}

func (d *daemon) AddJoiner(network string, selector joining.Selector, code joining.Code, lifetime time.Duration) error {
	return d.network(network).onAir(func(node *thread.Node) error { return node.AddJoiner(selector, code, lifetime) })
}

func (d *daemon) RemoveJoiner(network string, selector joining.Selector) error {
	return d.network(network).withThread(func(node *thread.Node) error {
		if !node.RemoveJoiner(selector) {
			return fmt.Errorf("there is no entry for %v; `brd commission list` shows those there are", selector)
		}
		return nil
	})
}

func (d *daemon) AskForEnergy(network string, mask uint32) error {
	return d.network(network).onAir(func(node *thread.Node) error { return node.AskForEnergy(mask) })
}

func (d *daemon) AskForPAN(network string, pan mac.PANID, mask uint32) error {
	return d.network(network).onAir(func(node *thread.Node) error { return node.AskForPAN(pan, mask) })
}
