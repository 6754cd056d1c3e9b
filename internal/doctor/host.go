package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/config"
	"github.com/brd-mesh/brd/internal/store"
)

const (
	tunDevice    = "/dev/net/tun"
	ipv6Settings = "/proc/sys/net/ipv6/conf"
	// serviceUser and serviceGroup are those of the systemd unit.
	serviceUser, serviceGroup = "brd", "dialout"
	// leastFreeSpace is room for both copies of a large network's state.
	leastFreeSpace = 4 << 20
)

func (p Patient) checkHost(n *notes) {
	if _, err := os.Stat(ipv6Settings); err != nil {
		n.add(LevelFault, "ipv6", "the kernel has no IPv6", "remove ipv6.disable=1 from the kernel's command line, or run `sudo modprobe ipv6`")
	}
	checkTUN(n)
	// A daemon that lacks a right says so itself.
	if p.Status == nil {
		checkCapabilities(n)
	}
	if p.Settings != nil {
		checkStateFolder(n, p.Settings.StateDir)
	}
}

func checkTUN(n *notes) {
	const check = "tun"
	// Opening the device makes no interface.
	switch file, err := os.OpenFile(tunDevice, os.O_RDWR, 0); {
	case err == nil:
		_ = file.Close()
		n.ok(check, "%s opens", tunDevice)
	case errors.Is(err, fs.ErrPermission) && os.Geteuid() != 0:
		n.add(LevelSkipped, check, "this user cannot open "+tunDevice, withSudo)
	default:
		n.add(LevelFault, check, err.Error(), "run `sudo modprobe tun`, after a reboot if the kernel was upgraded; "+
			"start a container with `--device "+tunDevice+"`")
	}
}

func checkCapabilities(n *notes) {
	const check, needed = "privileges", 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW
	var held [2]unix.CapUserData
	switch err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &held[0]); {
	case err == nil && held[0].Effective&needed == needed:
		n.ok(check, "CAP_NET_ADMIN and CAP_NET_RAW are held")
	case os.Geteuid() != 0:
		n.add(LevelSkipped, check, "this user cannot run the daemon, nor make every check", withSudo)
	default:
		n.add(LevelFault, check, "even root lacks CAP_NET_ADMIN or CAP_NET_RAW here",
			"start the container with `--cap-add NET_ADMIN --cap-add NET_RAW`")
	}
}

func checkStateFolder(n *notes, folder string) {
	const check = "state"
	var disk unix.Statfs_t
	existing := folder
	for unix.Statfs(existing, &disk) != nil && existing != filepath.Dir(existing) {
		existing = filepath.Dir(existing)
	}
	info, err := os.Stat(existing)
	switch free := disk.Bavail * uint64(disk.Bsize); {
	case err != nil || !info.IsDir():
		n.add(LevelFault, check, existing+" is no folder", "move it away, or set another `state_dir`")
	case disk.Flags&unix.ST_RDONLY != 0:
		n.add(LevelFault, check, folder+" is on a read-only file system",
			"make it writable, or set another `state_dir`; `dmesg` tells if the SD card has failed")
	case disk.Blocks > 0 && free == 0:
		n.add(LevelFault, check, "the disk of "+folder+" is full", "free some space")
	case disk.Blocks > 0 && free < leastFreeSpace:
		n.add(LevelWarning, check, fmt.Sprintf("the disk of %s has only %d KiB left", folder, free>>10), "free some space")
	default:
		n.ok(check, "%s is on a writable disk with room", folder)
	}
}

func checkStoredState(n *notes, folder string, settings config.Network) {
	const check = "state"
	switch _, err := store.Peek(folder, settings.Name, "", nil); {
	case errors.Is(err, fs.ErrPermission):
		n.add(LevelSkipped, check, "no permission to read the network's state", withSudo)
	case err != nil:
		n.add(LevelFault, check, err.Error(), `see "A file that brd refuses" in docs/state.md`)
	}
}

func checkInterfaceName(n *notes, name string) {
	if _, err := net.InterfaceByName(name); err == nil {
		n.add(LevelFault, "tun", "an interface "+name+" exists already",
			"stop the program that made it, such as otbr-agent, or set another `interface` for this network")
	}
}

// checkServiceAccess finds a port that root can open, but the service cannot.
func checkServiceAccess(n *notes, node string) {
	var stat unix.Stat_t
	service, err := user.Lookup(serviceUser)
	if err != nil || unix.Stat(node, &stat) != nil {
		return
	}
	groups, _ := service.GroupIds()
	if group, err := user.LookupGroup(serviceGroup); err == nil {
		groups = append(groups, group.Gid)
	}
	if !mayReadAndWrite(stat, service.Uid, groups) {
		n.add(LevelWarning, "permissions", fmt.Sprintf("the service's user %s cannot open %s", serviceUser, node),
			fmt.Sprintf(`give it GROUP="%s" and MODE="0660" in a udev rule`, serviceGroup))
	}
}

func mayReadAndWrite(stat unix.Stat_t, uid string, groups []string) bool {
	const readWrite = 0o6
	switch {
	case strconv.Itoa(int(stat.Uid)) == uid:
		return stat.Mode>>6&readWrite == readWrite
	case slices.Contains(groups, strconv.Itoa(int(stat.Gid))):
		return stat.Mode>>3&readWrite == readWrite
	}
	return stat.Mode&readWrite == readWrite
}
