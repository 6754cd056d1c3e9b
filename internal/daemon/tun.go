package daemon

import (
	"context"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/tunif"
)

// tunnel is a TUN interface.
type tunnel interface {
	Read(packet []byte) (int, error)
	Write(packet []byte) error
	Apply(mesh.Addressing) error
	Close() error
}

type watchedTUN struct {
	*tunif.Interface
	stopWatching func()
}

// openTUN makes the interface, and calls changed when it goes down or up. The kernel forgets its
// addresses and routes then, without an error for its reader.
func openTUN(name string, changed func()) (tunnel, error) {
	tun, err := tunif.Open(name)
	if err != nil {
		return nil, err
	}
	return watchedTUN{tun, inBackground(func(ctx context.Context) {
		for ctx.Err() == nil {
			watchLink(ctx, name, changed)
			select {
			case <-ctx.Done():
			case <-time.After(faultRetry):
			}
		}
	})}, nil
}

func (w watchedTUN) Close() error {
	w.stopWatching()
	return w.Interface.Close()
}

// watchLink returns when ctx ends or the subscription breaks, as it does if events overflow it.
func watchLink(ctx context.Context, name string, changed func()) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	updates := make(chan netlink.LinkUpdate)
	err := netlink.LinkSubscribe(updates, ctx.Done())
	changed() // for whatever happened unwatched
	if err != nil {
		return
	}
	for update := range updates {
		if update.Attrs().Name == name {
			changed()
		}
	}
}
