package spinel

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// host is the folder that holds dev, sys and proc. What is missing there counts as unknown.
type host string

func (h host) path(parts ...string) string {
	return filepath.Join(append([]string{string(h)}, parts...)...)
}

// identity tells a USB serial port from all others, whatever the kernel names it.
type identity struct {
	id     string // vendor:product
	name   string
	serial string
	usbIf  string // which of the device's interfaces
	socket string // where it is plugged in, only if the serial number tells nothing
}

var usbNodes = []string{"dev/ttyACM*", "dev/ttyUSB*"}

// longestStockSerial is the length of the "0001" that many USB bridges leave the factory with.
const longestStockSerial = 4

// identify returns the identity of a device node, which is zero if it is not on USB.
func (h host) identify(node string) identity {
	dir, err := filepath.EvalSymlinks(h.path("sys/class/tty", filepath.Base(node), "device"))
	if err != nil {
		return identity{name: h.stableName(node)}
	}
	var who identity
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if who.usbIf == "" {
			who.usbIf = attribute(dir, "bInterfaceNumber")
		}
		if vendor := attribute(dir, "idVendor"); vendor != "" {
			who.id = vendor + ":" + attribute(dir, "idProduct")
			who.name = attribute(dir, "manufacturer") + " " + attribute(dir, "product")
			if who.serial = attribute(dir, "serial"); len(who.serial) <= longestStockSerial {
				who.socket = filepath.Base(dir)
			}
			return who
		}
	}
	return identity{}
}

// stableName returns the name in /dev/serial/by-id that leads to node.
func (h host) stableName(node string) string {
	links, _ := filepath.Glob(h.path("dev/serial/by-id/*"))
	for _, link := range links {
		if target, err := filepath.EvalSymlinks(link); err == nil && target == node {
			return filepath.Base(link)
		}
	}
	return ""
}

// find returns the device node that now has this identity.
func (h host) find(who identity) (node string, found bool) {
	if who.id == "" {
		node, err := filepath.EvalSymlinks(h.path("dev/serial/by-id", who.name))
		return node, err == nil
	}
	for _, pattern := range usbNodes {
		nodes, _ := filepath.Glob(h.path(pattern))
		for _, node := range nodes {
			if h.identify(node) == who {
				return node, true
			}
		}
	}
	return "", false
}

// holders names the other processes that have node open, as far as this one may see them.
func (h host) holders(node string) string {
	var names []string
	processes, _ := filepath.Glob(h.path("proc/[0-9]*"))
	for _, dir := range processes {
		if pid := filepath.Base(dir); pid != strconv.Itoa(os.Getpid()) && hasOpen(dir, node) {
			names = append(names, fmt.Sprintf("%q (process %s)", attribute(dir, "comm"), pid))
		}
	}
	return strings.Join(names, ", ")
}

// isLocked reports whether a process holds a flock on node. Finding out by opening the port would
// assert DTR and RTS, and so reset some radios under their owner.
func (h host) isLocked(node string) bool {
	var stat unix.Stat_t
	if unix.Stat(node, &stat) != nil {
		return false
	}
	file := fmt.Sprintf(" %02x:%02x:%d ", unix.Major(stat.Dev), unix.Minor(stat.Dev), stat.Ino)
	for lock := range strings.Lines(attribute(h.path("proc"), "locks")) {
		if strings.Contains(lock, "FLOCK") && strings.Contains(lock, file) {
			return true
		}
	}
	return false
}

func hasOpen(processDir, node string) bool {
	descriptors, _ := os.ReadDir(filepath.Join(processDir, "fd"))
	for _, fd := range descriptors {
		if target, _ := os.Readlink(filepath.Join(processDir, "fd", fd.Name())); target == node {
			return true
		}
	}
	return false
}

func attribute(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(text))
}
