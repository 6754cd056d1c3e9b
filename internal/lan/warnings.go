package lan

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const (
	// settleTime lets a firewall or a network manager finish what it is doing.
	settleTime = time.Second
	// The legacy firewall gives no notice of changes.
	legacyFirewallInterval = time.Minute
)

// watchForFaults keeps the warnings current. These faults are in settings that are not brd's to change.
func (r *Router) watchForFaults(ctx context.Context) {
	// A kernel without nftables refuses, and has no such rules to watch.
	notify := func([]netlink.Message) { r.recheck.raise() }
	if changes, err := subscribe(unix.NETLINK_NETFILTER, notify, unix.NFNLGRP_NFTABLES); err == nil {
		defer changes.close()
	}
	for {
		var again <-chan time.Time
		if hasLegacyFirewall("ip6tables") || r.translates() && hasLegacyFirewall("iptables") {
			again = time.After(legacyFirewallInterval)
		}
		select {
		case <-ctx.Done():
			return
		case <-r.recheck:
		case <-again:
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(settleTime):
		}

		var found finding
		var v view
		var before []string
		r.loop.Do(func() { found, v = r.finding, r.advertiser.view() })
		warnings := append(r.findFaults(ctx, found, v), r.translatorWarnings(ctx, found)...)
		r.loop.Do(func() { before, r.warnings = r.warnings, warnings })
		r.logNew(before, warnings)
	}
}

func (r *Router) logNew(before, now []string) {
	for _, warning := range now {
		if !slices.Contains(before, warning) {
			r.log.Warn(warning)
		}
	}
}

func (r *Router) findFaults(ctx context.Context, lan finding, v view) []string {
	if lan.unusable != "" {
		return nil
	}
	warnings := prefixWarnings(lan.name, v.lanPrefixes, v.routes)
	if readSysctl(lan.name, "accept_ra") == "0" {
		warnings = append(warnings, networkdWarning("/", lan)...)
	}

	// A rule that tests the LAN's address is judged by the first prefix known.
	var lanHost netip.Addr
	if v.offered.IsValid() {
		lanHost = hostIn(v.offered)
	} else if len(v.lanPrefixes) > 0 {
		lanHost = hostIn(v.lanPrefixes[0])
	}
	var flows []flow
	for _, prefix := range v.routes {
		if tun := interfaceTowards(prefix); tun != "" && tun != lan.name {
			node := hostIn(prefix)
			flows = append(flows, flow{lan.name, tun, lanHost, node}, flow{tun, lan.name, node, lanHost})
		}
	}
	if len(flows) == 0 {
		return warnings
	}
	blockers, err := firewallWarnings(ctx, flows)
	if err != nil {
		r.log.Debug("cannot read the firewall's rules", "error", err)
	}
	return append(warnings, blockers...)
}

func prefixWarnings(lan string, lanPrefixes, meshPrefixes []netip.Prefix) (warnings []string) {
	for _, prefix := range lanPrefixes {
		if slices.ContainsFunc(meshPrefixes, prefix.Overlaps) {
			warnings = append(warnings, fmt.Sprintf("the LAN's prefix %s is also a mesh's; give the mesh another `prefix`", prefix))
		} else if interfaceTowards(prefix) != lan {
			warnings = append(warnings, fmt.Sprintf("this host has no route to the LAN's prefix, so replies from the mesh are lost; "+
				"let it accept Router Advertisements on %s, or run `ip -6 route add %s dev %[1]s`", lan, prefix))
		}
	}
	return warnings
}

// firewallWarnings takes flows of one IP version.
func firewallWarnings(ctx context.Context, flows []flow) (warnings []string, err error) {
	if len(flows) == 0 {
		return nil, nil
	}
	blockers, err := nftablesBlockers(flows)
	legacy, legacyErr := legacyBlockers(ctx, flows)
	for _, b := range append(blockers, legacy...) {
		warnings = append(warnings, b.warning())
	}
	return warnings, errors.Join(err, legacyErr)
}

var (
	networkFileLine = regexp.MustCompile(`(?m)^NETWORK_FILE=(.+)$`)
	acceptRALine    = regexp.MustCompile(`(?m)^\s*IPv6AcceptRA\s*=`)
)

// networkdWarning tells of a trap in systemd-networkd: unless IPv6AcceptRA is set, it ignores Router
// Advertisements on a link that forwards, from the next time that it configures the link.
func networkdWarning(root string, lan finding) []string {
	state, _ := os.ReadFile(filepath.Join(root, "run/systemd/netif/links", strconv.Itoa(lan.index)))
	match := networkFileLine.FindSubmatch(state)
	if match == nil {
		return nil
	}
	file := string(match[1])
	dropIns := "/systemd/network/" + filepath.Base(file) + ".d/"
	files := []string{filepath.Join(root, file)}
	for _, dir := range []string{"etc", "run", "usr/lib"} {
		more, _ := filepath.Glob(filepath.Join(root, dir, dropIns, "*.conf"))
		files = append(files, more...)
	}
	for _, path := range files {
		// What cannot be read may well have the setting.
		if text, err := os.ReadFile(path); err != nil || acceptRALine.Match(text) {
			return nil
		}
	}
	return []string{fmt.Sprintf("systemd-networkd may stop accepting Router Advertisements on %s now that it forwards; "+
		"put the lines `[Network]` and `IPv6AcceptRA=yes` in /etc%sbrd.conf, and run `networkctl reload`", lan.name, dropIns)}
}
