package backup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/store"
)

// serviceGroup is the group of systemd/brd.service.
const serviceGroup = "brd"

// sharedKeys are those in which a host must agree with its nodes.
var sharedKeys = []string{"protocol", "role", "channel", "pan_id", "key", "security_level", "riot_mic", "prefix", "rpl", "lwmesh", "pikrit"}

// Options say where and what to restore.
type Options struct {
	ConfigPath string
	// Network, unless empty, is the only one to restore. The configuration must have it already.
	Network string
	// Replace allows setting aside a state, or a configuration that does not fit.
	Replace bool
}

// Restored tells what Restore did.
type Restored struct {
	Networks []string `json:"networks"`
	// WroteConfig is false where the host's own configuration fitted.
	WroteConfig bool     `json:"wrote_config"`
	SetAside    []string `json:"set_aside,omitempty"`
	// Settings are those that the daemon will find.
	Settings *config.Config `json:"-"`
}

type file struct {
	part    store.Part
	records store.Records
}

// Restore changes nothing unless all its checks pass, and deletes nothing. The daemon must be stopped.
func (b *Backup) Restore(o Options) (done Restored, err error) {
	saved, err := config.Parse(o.ConfigPath, b.Config)
	if err != nil {
		return done, fmt.Errorf("the backup, made by brd %.40q, has a configuration that this version refuses:\n%w", b.Version, err)
	}
	if done.Networks, err = api.Pick(saved.NetworkNames(), o.Network); err != nil {
		return done, err
	}
	files, err := b.files(done.Networks, o.Network == "")
	if err != nil {
		return done, err
	}
	if done.Settings, err = chooseSettings(saved, done.Networks, o); err != nil {
		return done, err
	}

	state, err := store.Open(done.Settings.StateDir)
	if errors.Is(err, store.ErrInUse) {
		return done, fmt.Errorf("%w; stop it first, with `sudo systemctl stop brd`", err)
	} else if err != nil {
		return done, err
	}
	defer state.Close()
	for _, name := range done.Networks {
		if state.Has(store.NetworkPart(name)) && !o.Replace {
			return done, fmt.Errorf("this host has a network %q already, in %s; --replace sets that aside", name, done.Settings.StateDir)
		}
	}
	// The state goes first, so that no daemon finds the configuration alone and forms a new network.
	for _, f := range files {
		if len(f.records) == 0 && !state.Has(f.part) {
			continue
		}
		if err := done.note(state.Put(f.part, f.records)); err != nil {
			return done, fmt.Errorf("%w; mend that, and restore again with --replace", err)
		}
	}
	if done.WroteConfig = done.Settings == saved; done.WroteConfig {
		if err := done.note(writeConfig(o.ConfigPath, b.Config)); err != nil {
			return done, fmt.Errorf("%w; mend that, and restore again with --replace", err)
		}
	}
	return done, nil
}

func (r *Restored) note(old string, err error) error {
	if old != "" {
		r.SetAside = append(r.SetAside, old)
	}
	return err
}

func (b *Backup) files(names []string, withLAN bool) (files []file, err error) {
	for _, name := range names {
		i := slices.IndexFunc(b.Networks, func(n Network) bool { return n.Name == name })
		if i < 0 {
			return nil, fmt.Errorf("the backup lacks the state of network %q", name)
		}
		n, err := b.Networks[i].renewed()
		if err != nil {
			return nil, err
		}
		files = append(files, file{store.NetworkPart(name), n.Records}, file{store.ServicesPart(name), n.Services})
	}
	if withLAN {
		files = append(files, file{store.LANPart(), b.LAN})
	}
	return files, nil
}

// chooseSettings prefers the host's own, which name its radio and its LAN.
func chooseSettings(saved *config.Config, names []string, o Options) (*config.Config, error) {
	own, err := config.Load(o.ConfigPath)
	if err == nil {
		err = checkFit(own, saved, names)
	}
	switch {
	case err == nil:
		return own, nil
	case errors.Is(err, fs.ErrPermission):
		return nil, err
	case o.Network != "":
		return nil, fmt.Errorf("with --network, %s must have that network as the backup does: %w", o.ConfigPath, err)
	case errors.Is(err, fs.ErrNotExist), o.Replace:
		return saved, nil
	default:
		return nil, fmt.Errorf("%s does not fit the backup: %w\n--replace sets it aside, and writes the backup's configuration", o.ConfigPath, err)
	}
}

func checkFit(own, saved *config.Config, names []string) error {
	for _, wanted := range saved.Networks {
		if !slices.Contains(names, wanted.Name) {
			continue
		}
		i := slices.IndexFunc(own.Networks, func(n config.Network) bool { return strings.EqualFold(n.Name, wanted.Name) })
		if i < 0 {
			return fmt.Errorf("it has no network %q", wanted.Name)
		}
		keys := append(config.Changes(own.Networks[i], wanted), config.Changes(own.Networks[i].Gateway, wanted.Gateway)...)
		if keys = slices.DeleteFunc(keys, func(key string) bool { return !slices.Contains(sharedKeys, key) }); len(keys) > 0 {
			return fmt.Errorf("network %q differs in %s", wanted.Name, strings.Join(keys, ", "))
		}
	}
	return nil
}

// writeConfig lets the service read the file, if it is installed.
func writeConfig(path string, text []byte) (old string, err error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", err
	}
	if old, err = store.Supplant(path, text); err != nil {
		return old, err
	}
	if group, err := user.LookupGroup(serviceGroup); err == nil && os.Geteuid() == 0 {
		id, _ := strconv.Atoi(group.Gid) // a number on Linux
		return old, errors.Join(os.Chown(path, -1, id), os.Chmod(path, 0o640))
	}
	return old, nil
}
