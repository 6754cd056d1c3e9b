// Package config reads brd's configuration file into checked settings with their defaults filled in.
package config

import (
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/brd-mesh/brd/internal/yamlfile"
)

// DefaultControlSocket is where the daemon listens unless the file says otherwise.
const DefaultControlSocket = "/run/brd/brd.sock"

const (
	defaultStateDir = "/var/lib/brd"
	// The kernel's limits, less the closing zero byte.
	maxSocketPath    = 107
	maxInterfaceName = 15
)

// Config is a whole configuration.
type Config struct {
	StateDir      string
	ControlSocket string
	Log           Log
	LAN           LAN
	Networks      []Network
	Services
}

// Log says what is logged, and how.
type Log struct {
	// Level is debug, info, warn or error.
	Level string `json:"level" yaml:"level"`
	// Format is text or json.
	Format string `json:"format" yaml:"format"`
}

// LAN is the side that all border routers share.
type LAN struct {
	// Interface is empty for that of the default route.
	Interface string
	Advertise bool
	// MDNS says whether names and services are advertised.
	MDNS bool
	// OnLink says whether a prefix is offered to a LAN that has none.
	OnLink bool
	// OnLinkPrefix is that prefix, or zero for a generated one.
	OnLinkPrefix netip.Prefix
}

// HasBorderRouter reports whether any network needs the LAN side.
func (c *Config) HasBorderRouter() bool {
	return slices.ContainsFunc(c.Networks, Network.IsBorderRouter)
}

// NetworkNames lists the networks in the file's order.
func (c *Config) NetworkNames() []string {
	names := make([]string, len(c.Networks))
	for i, n := range c.Networks {
		names[i] = n.Name
	}
	return names
}

// ThreadNames lists the Thread networks in the file's order.
func (c *Config) ThreadNames() (names []string) {
	for _, n := range c.Networks {
		if n.IsThread() {
			names = append(names, n.Name)
		}
	}
	return names
}

// Load reads the file at path. Its error lists every mistake, one to a line.
func Load(path string) (*Config, error) {
	c, err := load(path)
	if err != nil {
		return nil, err
	}
	return c, nil
}

func load(path string) (*Config, error) {
	file, err := yamlfile.Read(path)
	if err != nil {
		return nil, err
	}
	return readAt(file, path)
}

// Parse is Load for the text of a file that is, or is to be, at path.
func Parse(path string, text []byte) (*Config, error) {
	file, err := yamlfile.Parse(path, text)
	if err != nil {
		return nil, err
	}
	c, err := readAt(file, path)
	if err != nil {
		return nil, err
	}
	return c, nil
}

func readAt(file *yamlfile.File, path string) (*Config, error) {
	folder, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	return read(file, folder)
}

// ControlSocket returns the socket that the file at path names, whatever else is wrong in it: a
// half-edited file must not hide the daemon that still runs.
func ControlSocket(path string) (string, error) {
	c, err := load(path)
	if c == nil {
		return "", err
	}
	return c.ControlSocket, nil
}

// read returns, even with an error, as much as could be understood.
func read(file *yamlfile.File, folder string) (*Config, error) {
	keys := file.Root().Section("state_dir", "control_socket", "log", "lan", "networks", "http", "coap", "home_assistant")
	log := keys["log"].Section("level", "format")
	taken := claims{}
	c := &Config{
		StateDir:      readPath(keys["state_dir"], folder, defaultStateDir),
		ControlSocket: readPath(keys["control_socket"], folder, DefaultControlSocket),
		Log: Log{
			Level:  log["level"].Word("info", "debug", "info", "warn", "error"),
			Format: log["format"].Word("text", "text", "json"),
		},
		LAN: readLAN(keys["lan"], taken),
	}
	if len(c.ControlSocket) > maxSocketPath {
		keys["control_socket"].Errorf("a socket's path can be at most %d bytes long", maxSocketPath)
	}
	for position, item := range keys["networks"].NonEmptyList() {
		c.Networks = append(c.Networks, readNetwork(item, position, taken))
	}
	c.readServices(keys)
	return c, file.Err()
}

func readLAN(v yamlfile.Value, taken claims) LAN {
	keys := v.Section("interface", "advertise", "on_link_prefix", "mdns")
	lan := LAN{Advertise: keys["advertise"].Bool(true), OnLink: true}
	lan.MDNS = keys["mdns"].Bool(lan.Advertise)
	if !keys["interface"].Is("auto") {
		lan.Interface = readInterface(keys["interface"])
		taken.take(keys["interface"], "interface", lan.Interface)
	}
	switch prefix := keys["on_link_prefix"]; {
	case prefix.Is("off"):
		lan.OnLink = false
	case strings.Contains(prefix.Text(), ":"):
		lan.OnLinkPrefix = readPrefix(prefix)
		taken.takePrefix(prefix, lan.OnLinkPrefix)
	default:
		prefix.Word("", "auto", "off", "a /64 prefix")
	}
	return lan
}

// readPath takes a relative path from the file's folder, so that the daemon and the other commands
// agree wherever they are started.
func readPath(v yamlfile.Value, folder, fallback string) string {
	switch path := v.Text(); {
	case path == "":
		return fallback
	case strings.HasPrefix(path, "~"):
		v.Errorf("~ is not expanded; write the whole path")
		return fallback
	case filepath.IsAbs(path):
		return filepath.Clean(path)
	default:
		return filepath.Join(folder, path)
	}
}

func readInterface(v yamlfile.Value) string {
	name := v.Text()
	if len(name) > maxInterfaceName || name == "." || name == ".." ||
		strings.ContainsAny(name, "/:%") || strings.ContainsFunc(name, unicode.IsSpace) {
		v.Errorf("must be an interface name of at most %d bytes, without spaces, /, : or %%", maxInterfaceName)
		return ""
	}
	return name
}

func readPrefix(v yamlfile.Value) netip.Prefix {
	text := strings.ReplaceAll(v.Text(), " ", "")
	if text == "" {
		return netip.Prefix{}
	}
	switch prefix, err := netip.ParsePrefix(text); {
	case err != nil || !prefix.Addr().Is6() || prefix.Bits() != 64:
		v.Errorf("must be an IPv6 prefix of length 64, such as fd00:1::/64")
	case prefix != prefix.Masked():
		v.Errorf("is an address, not a prefix: its last 64 bits must be zero")
	case !prefix.Addr().IsGlobalUnicast():
		v.Errorf("must be a global or unique local prefix, such as fd00:1::/64")
	default:
		return prefix
	}
	return netip.Prefix{}
}
