package daemon

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"net/http"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/otbrapi"
	"github.com/brd-mesh/brd/mac"
	"github.com/brd-mesh/brd/thread"
)

// mountHomeAssistant also answers while the routes are off, so that a client learns why.
func (d *daemon) mountHomeAssistant(mux *http.ServeMux, log *slog.Logger) {
	handler := otbrapi.Off()
	if settings := d.config().HomeAssistant; settings != nil {
		handler = otbrapi.NewHandler(otbrapi.Config{
			Router: managedRouter{d, settings.Network}, Allow: settings.Allow, Stats: &d.counters, Log: log,
		})
	}
	for _, pattern := range otbrapi.Patterns {
		mux.Handle(pattern, handler)
	}
}

// agentID names a border agent to Home Assistant. Made from the stored link address, it is as lasting.
func agentID(ext mac.ExtAddr) [16]byte {
	sum := sha256.Sum256(append([]byte("brd border agent "), ext[:]...))
	return [16]byte(sum[:])
}

// managedRouter is the Thread network that Home Assistant manages.
type managedRouter struct {
	daemon *daemon
	name   string
}

func (r managedRouter) with(use func(*thread.Node) error) error {
	return r.daemon.network(r.name).withThread(use)
}

func (r managedRouter) Describe() (d otbrapi.Description, err error) {
	n := r.daemon.network(r.name)
	err = n.withThread(func(node *thread.Node) error {
		status := node.Status()
		d = otbrapi.Description{Firmware: n.radio.Status().Firmware, Role: status.State, Datasets: node.Datasets()}
		if d.Datasets.Active.IsZero() {
			d.Role = "disabled"
		}
		return d.Ext.UnmarshalText([]byte(status.LinkAddress))
	})
	d.AgentID = agentID(d.Ext)
	return d, err
}

func (r managedRouter) SetEnabled(enabled bool) error {
	return r.with(func(node *thread.Node) error {
		if enabled {
			return node.Enable()
		}
		node.Disable()
		return nil
	})
}

func (r managedRouter) Erase() error {
	return r.with(func(node *thread.Node) error {
		node.Erase()
		return nil
	})
}

func (r managedRouter) SetActive(active dataset.Dataset) error {
	return r.with(func(node *thread.Node) error { return node.SetDataset(active) })
}

func (r managedRouter) Change(ctx context.Context, changes dataset.Dataset, delay time.Duration) error {
	return r.daemon.Change(ctx, r.name, changes, delay)
}
