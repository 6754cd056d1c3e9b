package testbed

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/ip6"
	"github.com/brd-mesh/brd/internal/netns"
)

const stopWait = 15 * time.Second

// Settings are keys of a network in brd's configuration, such as {"rpl": Settings{"mode": "non-storing"}}.
// They replace the bed's own, and nil removes one.
type Settings map[string]any

// Host is a Linux machine with a dongle, on which brd runs one network.
type Host struct {
	Name   string
	Net    *netns.Namespace
	Dongle *Dongle
	// API asks the daemon.
	API                           api.Client
	ConfigPath, StateDir, LogPath string
	// TopLevel has further keys for the whole daemon, such as "coap", from the next Configure on.
	TopLevel Settings

	bed    *Bed
	router bool
	daemon *process // nil before the first start
}

type process struct {
	cmd   *exec.Cmd
	ended chan struct{}
	err   error // valid once ended
}

// AddRouter adds a border router on the LAN. Its daemon is not yet started, and its radio in range of none.
func (b *Bed) AddRouter(name string, settings Settings) (*Host, error) {
	h, err := b.add(name, true, settings)
	if err != nil {
		return nil, err
	}
	return h, b.LAN.Plug(h.Net, LANInterface)
}

// AddNode is like AddRouter, for a host with `role: node` and no interface but the mesh's.
func (b *Bed) AddNode(name string, settings Settings) (*Host, error) {
	return b.add(name, false, settings)
}

func (b *Bed) add(name string, router bool, settings Settings) (*Host, error) {
	dir := filepath.Join(b.config.Dir, name)
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	namespace, err := netns.New()
	if err != nil {
		return nil, err
	}
	h := &Host{
		Name: name, Net: namespace, Dongle: b.newDongle(filepath.Join(dir, "tty"), len(b.hosts)+1),
		API:        api.Client{Socket: filepath.Join(dir, "sock")},
		ConfigPath: filepath.Join(dir, "brd.yaml"), StateDir: filepath.Join(dir, "state"), LogPath: filepath.Join(dir, "log"),
		bed: b, router: router,
	}
	b.hosts = append(b.hosts, h)
	return h, errors.Join(h.Dongle.Plug(), h.Configure(settings))
}

// Configure writes the configuration anew, for the next start.
func (h *Host) Configure(settings Settings) error {
	network := Settings{"name": "mesh", "protocol": "rpl", "radio": h.Dongle.Path, "key": h.bed.Key}
	config := Settings{"state_dir": h.StateDir, "control_socket": h.API.Socket, "networks": []Settings{network}}
	if h.router {
		config["lan"] = Settings{"interface": LANInterface}
	} else {
		network["role"] = "node"
	}
	if settings["protocol"] == "thread" {
		network["key"], network["thread"] = nil, Settings{"dataset": h.bed.Dataset.Hex()}
	}
	maps.Copy(config, h.TopLevel)
	maps.Copy(network, settings)
	maps.DeleteFunc(network, func(_ string, value any) bool { return value == nil })
	text, err := yaml.Marshal(config)
	if err != nil {
		return err
	}
	return os.WriteFile(h.ConfigPath, text, 0o600)
}

// Command returns `brd ARGS` with this host's configuration, not yet started.
func (h *Host) Command(args ...string) *exec.Cmd {
	return exec.Command(h.bed.config.Program, append([]string{"--config", h.ConfigPath}, args...)...)
}

// Start starts the daemon, and does not wait for it to be ready.
func (h *Host) Start() error { return h.StartWith(func(*exec.Cmd) {}) }

// StartWith is Start, with a last word on the command, such as its user.
func (h *Host) StartWith(adjust func(*exec.Cmd)) error {
	if h.Running() {
		return fmt.Errorf("%s runs already", h.Name)
	}
	log, err := os.OpenFile(h.LogPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := h.Command("run")
	cmd.Stdout, cmd.Stderr = log, log
	// The daemon is no service of this machine's systemd, and Ctrl-C at its terminal is not for it.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "NOTIFY_SOCKET=") })
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	adjust(cmd)
	h.Dongle.release()
	if err := h.Net.Start(cmd); err != nil {
		return fmt.Errorf("starting %s: %w", h.Name, err)
	}
	p := &process{cmd: cmd, ended: make(chan struct{})}
	go func() {
		p.err = cmd.Wait()
		close(p.ended)
	}()
	h.daemon = p
	return nil
}

// Running reports whether the daemon was started and has not ended.
func (h *Host) Running() bool {
	if h.daemon == nil {
		return false
	}
	select {
	case <-h.daemon.ended:
		return false
	default:
		return true
	}
}

// Stop asks the daemon to end, and returns an error unless it does so cleanly.
func (h *Host) Stop() error {
	if !h.Running() {
		return fmt.Errorf("%s is not running", h.Name)
	}
	_ = h.daemon.cmd.Process.Signal(syscall.SIGTERM) // if it has just ended, its exit status tells
	select {
	case <-h.daemon.ended:
	case <-time.After(stopWait):
		h.Kill()
	}
	if h.daemon.err != nil {
		return fmt.Errorf("stopping %s: %w", h.Name, h.daemon.err)
	}
	return nil
}

// Signal sends a signal to the daemon, which must have been started.
func (h *Host) Signal(signal os.Signal) error { return h.daemon.cmd.Process.Signal(signal) }

// Kill ends the daemon as `kill -9` does, and waits until it is gone.
func (h *Host) Kill() {
	if h.daemon != nil {
		_ = h.daemon.cmd.Process.Kill() // it may have ended already
		<-h.daemon.ended
	}
}

// Status asks the daemon about its network.
func (h *Host) Status(ctx context.Context) (api.Network, error) {
	status, err := h.API.Status(ctx, "")
	if err != nil {
		return api.Network{}, fmt.Errorf("%s: %w", h.Name, err)
	}
	return status.Networks[0], nil
}

// Address returns the host's first address in the mesh, or says why it has none yet.
func (h *Host) Address(ctx context.Context) (netip.Addr, error) {
	status, err := h.Status(ctx)
	if err != nil {
		return netip.Addr{}, err
	}
	if i := slices.IndexFunc(status.Addresses, netip.Addr.IsGlobalUnicast); i >= 0 {
		return status.Addresses[i], nil
	}
	if router := h.bed.hosts[0]; router != h && len(status.Addresses) > 0 && (status.Protocol == "lwmesh" || status.Protocol == "pikrit") {
		// Such a node does not know its prefix, which exists only in the gateway.
		gateway, err := router.Address(ctx)
		return ip6.WithIID(netip.PrefixFrom(gateway, 64), [8]byte(status.Addresses[0].AsSlice()[8:])), err
	}
	return netip.Addr{}, fmt.Errorf("%s has no address: %s", h.Name, strings.Join(append([]string{status.State}, status.Faults...), "; "))
}

// Log returns what the daemon has logged, in all its runs.
func (h *Host) Log() string {
	text, _ := os.ReadFile(h.LogPath) // there is none before the first start
	return string(text)
}

func (h *Host) close() {
	h.Kill()
	h.Dongle.Unplug()
	_ = h.Net.Close()
}
