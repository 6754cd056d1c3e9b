package lan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	rawnetlink "github.com/mdlayher/netlink"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	notRunning     = "not running"
	noDefaultRoute = "no default route leads to a LAN; connect one, or set lan.interface"

	// Changes come in bursts, and one look serves a whole burst.
	refreshGap = 20 * time.Millisecond
	// A system call that failed may work later with no notice to say so.
	retryTime = 5 * time.Second

	goodbyes   = 3 // RFC 4861, section 10: MAX_FINAL_RTR_ADVERTISEMENTS
	goodbyeGap = 20 * time.Millisecond
)

// follower keeps the advertiser on the LAN interface, and the kernel set up for it.
type follower struct {
	router *Router

	name    string
	index   atomic.Int32 // of the interface of that name, or 0
	outage  atomic.Bool  // whether it has stopped running since the last look
	outages int

	socket  *socket // nil while the advertiser is detached
	sender  attachment
	readers sync.WaitGroup

	// routed are the on-link prefixes that the kernel may have a route to from brd.
	routed []netip.Prefix
}

func (f *follower) run(ctx context.Context) {
	r := f.router
	if r.config.OnLinkPrefix.IsValid() {
		f.routed = []netip.Prefix{r.config.OnLinkPrefix} // a killed brd leaves it behind
	}
	var changes *subscription
	for ctx.Err() == nil {
		var err error
		if changes == nil {
			changes, err = subscribe(unix.NETLINK_ROUTE, f.notice, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV6_IFADDR,
				unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_NETCONF)
		}
		found := f.refresh()
		if err := errors.Join(err, f.share(found)); err != nil {
			found.faults = append(found.faults, err.Error())
		}
		f.report(found)

		var retry <-chan time.Time
		if len(found.faults) > 0 {
			retry = time.After(retryTime)
		}
		time.Sleep(refreshGap)
		select {
		case <-ctx.Done():
		case <-r.refresh:
		case <-retry:
		}
	}
	f.leave()
	r.loop.Do(func() { r.finding = finding{name: f.name, unusable: notRunning} })
	if changes != nil {
		changes.close()
	}
}

func (f *follower) notice(notices []rawnetlink.Message) {
	if slices.ContainsFunc(notices, func(m rawnetlink.Message) bool { return tellsOfOutage(m, f.index.Load()) }) {
		f.outage.Store(true)
	}
	f.router.refresh.raise()
}

// refresh looks at the system, and changes whatever does not fit.
func (f *follower) refresh() finding {
	r := f.router
	if f.outage.Swap(false) {
		f.outages++
		f.detach()
	}
	var found finding
	fault := func(err error) {
		if err != nil {
			found.faults = append(found.faults, err.Error())
		}
	}
	links, err := dump(netlink.LinkList)
	if err == nil {
		err = f.choose(links)
	}
	if err != nil {
		fault(fmt.Errorf("looking for the LAN interface: %w", err))
	}
	link := linkWith(links, func(l *netlink.LinkAttrs) bool { return l.Name == f.name })
	if link == nil || link.Index != int(f.index.Load()) {
		f.leave()
	}
	if link == nil {
		found.unusable = noDefaultRoute
		if f.name != "" {
			found.name, found.unusable = f.name, "there is no interface "+f.name
		}
		return found
	}
	f.index.Store(int32(link.Index))
	found.name, found.index = link.Name, link.Index
	fault(enableForwarding(link.Name, links, r.log))

	sender, err := inspect(link, f.sender.address)
	if err != nil || !sender.sameSender(f.sender) {
		f.detach()
	}
	if err != nil {
		found.unusable = err.Error()
		return found
	}
	if f.socket == nil && r.config.Advertise {
		if err := f.attach(link.Index, sender); err != nil {
			found.unusable = "cannot advertise on " + link.Name
			fault(err)
		}
	}
	var v view
	r.loop.Do(func() { v = r.advertiser.view() })
	fault(f.route(link.Index, v.inUse))
	if found.unusable == "" {
		found.address = sender.address
		found.lan, err = describe(link.Index, v)
		fault(err)
	}
	return found
}

// route leaves the kernel with routes to the wanted on-link prefixes, and to no other of brd's.
func (f *follower) route(index int, wanted []netip.Prefix) error {
	var errs []error
	routed := slices.Clone(wanted)
	for _, prefix := range f.routed {
		if slices.Contains(wanted, prefix) {
			continue
		}
		if err := setOnLinkRoute(index, prefix, false); err != nil {
			errs, routed = append(errs, err), append(routed, prefix)
		}
	}
	for _, prefix := range wanted {
		errs = append(errs, setOnLinkRoute(index, prefix, true))
	}
	f.routed = routed
	return errors.Join(errs...)
}

// choose settles on the interface's name. The last one stays while there is no default route: the LAN
// works on when the line to the internet is down.
func (f *follower) choose(links []netlink.Link) error {
	if f.router.config.Interface != "" {
		f.name = f.router.config.Interface
		return nil
	}
	name, err := defaultInterface(links)
	f.name = cmp.Or(name, f.name)
	return err
}

func (f *follower) attach(index int, sender attachment) error {
	r := f.router
	s, err := openSocket(index, sender.address)
	if err != nil {
		return err
	}
	sender.send = func(to netip.Addr, message []byte) {
		if s.send(to, message) != nil {
			r.sendFailed.Inc()
		}
	}
	f.socket, f.sender = s, sender
	r.loop.Do(func() { r.advertiser.attach(sender) })
	f.readers.Go(func() {
		s.serve(func(from netip.Addr, message []byte) {
			r.loop.Do(func() { r.advertiser.receive(from, message) })
		})
	})
	return nil
}

func (f *follower) detach() {
	if f.socket == nil {
		return
	}
	f.router.loop.Do(f.router.advertiser.detach)
	f.socket.Close()
	f.readers.Wait()
	f.socket, f.sender = nil, attachment{}
}

// leave takes back what was done on the interface, as far as that still exists.
func (f *follower) leave() {
	r := f.router
	var goodbye []byte
	r.loop.Do(func() { goodbye = r.advertiser.leave() })
	for i := 0; goodbye != nil && i < goodbyes; i++ {
		f.sender.send(allNodes, goodbye)
		time.Sleep(goodbyeGap)
	}
	f.detach()
	if index := f.index.Swap(0); index != 0 {
		if err := f.route(int(index), nil); err != nil && !errors.Is(err, unix.ENODEV) {
			r.log.Warn(err.Error())
		}
	}
}

// report shows a finding in the status, and logs what is new in it.
func (f *follower) report(found finding) {
	r := f.router
	var before finding
	r.loop.Do(func() { before, r.finding = r.finding, found })
	r.recheck.raise()
	moved := found.index != before.index || found.address != before.address
	if r.config.Changed != nil && (moved || !reflect.DeepEqual(found.lan, before.lan)) {
		r.config.Changed()
	}
	r.logNew(before.faults, found.faults)
	switch {
	case found.name == before.name && found.unusable == before.unusable:
	case found.unusable != "":
		r.log.Warn("waiting for the LAN", "cause", found.unusable)
	default:
		r.log.Info("the LAN is up", "interface", found.name)
	}
}
