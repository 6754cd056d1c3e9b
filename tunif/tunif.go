// Package tunif is the TUN interface between the kernel and a mesh, with its addresses and routes.
package tunif

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/brd-mesh/brd/internal/mesh"
	"github.com/brd-mesh/brd/internal/rawio"
)

const (
	devicePath = "/dev/net/tun"
	// The kernel takes a moment to remove the interface of a process that was just killed.
	nameWait  = time.Second
	nameRetry = 5 * time.Millisecond
	// IN6_ADDR_GEN_MODE_NONE: the mesh, not the kernel, knows the link-local address.
	noGeneratedAddress = 1
)

// Interface is a TUN interface that exists until it is closed or the process ends. Any goroutine may
// use it, but only one may read.
type Interface struct {
	name string
	file *os.File
	fast *rawio.Conn

	mu        sync.Mutex      // guards the rest, and is never held for a packet
	netlink   *netlink.Handle // nil once closed
	link      netlink.Link
	addresses addressSet
	routes    routeSet
}

// Open makes the interface and brings it up, with no address.
func Open(name string) (*Interface, error) {
	file, err := create(name)
	if err != nil {
		return nil, fmt.Errorf("interface %s: %w", name, err)
	}
	raw, _ := file.SyscallConn() // fails only without a file
	i := &Interface{name: name, file: file, fast: rawio.New(raw), addresses: addressSet{}, routes: routeSet{}}
	if err := i.bringUp(); err != nil {
		_ = i.Close()
		return nil, fmt.Errorf("interface %s: %w", name, err)
	}
	return i, nil
}

// Read waits for the next packet from the kernel. After Close it fails with fs.ErrClosed.
func (i *Interface) Read(packet []byte) (int, error) {
	return i.fast.Read(packet)
}

// Write hands a packet to the kernel, which routes or drops it at once: a TUN has no queue in this
// direction, so Write does not block.
func (i *Interface) Write(packet []byte) error {
	_, err := i.fast.TryWrite(packet)
	return err
}

// Close removes the interface with its addresses and routes, and ends a waiting Read.
func (i *Interface) Close() error {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.netlink != nil {
		i.netlink.Close()
		i.netlink = nil
	}
	return i.file.Close()
}

func create(name string) (*os.File, error) {
	request, err := unix.NewIfreq(name)
	if err != nil || name == "" {
		return nil, fmt.Errorf("a name must have 1 to %d characters", unix.IFNAMSIZ-1)
	}
	fd, err := unix.Open(devicePath, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, explainOpen(err)
	}
	// Without IFF_TUN_EXCL the kernel would hand over someone's persistent TUN of that name.
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	for deadline := time.Now().Add(nameWait); ; time.Sleep(nameRetry) {
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
		if !errors.Is(err, unix.EBUSY) || time.Now().After(deadline) {
			break
		}
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, explainCreate(err)
	}
	// Only now can the descriptor be polled.
	return os.NewFile(uintptr(fd), name), nil
}

func explainOpen(err error) error {
	cure := ""
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENODEV), errors.Is(err, unix.ENXIO):
		cure = "; run `modprobe tun`, or start the container with `--device " + devicePath + "`"
	case errors.Is(err, fs.ErrPermission):
		cure = "; run brd as root, or let its user read and write that device"
	}
	return fmt.Errorf("cannot open %s: %w%s", devicePath, err, cure)
}

func explainCreate(err error) error {
	cure := ""
	switch {
	case errors.Is(err, unix.EBUSY):
		cure = "; the name is taken, so stop the other brd or set another `interface` for this network"
	case errors.Is(err, unix.EPERM):
		cure = "; run brd as root, or give it the capability CAP_NET_ADMIN"
	case errors.Is(err, unix.EINVAL):
		cure = "; a name must not hold a space, a slash or a colon"
	}
	return fmt.Errorf("cannot create it: %w%s", err, cure)
}

func (i *Interface) bringUp() (err error) {
	if i.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return fmt.Errorf("opening netlink: %w", err)
	}
	if i.link, err = i.netlink.LinkByName(i.name); err != nil {
		return fmt.Errorf("finding it: %w", err)
	}
	if err := i.netlink.LinkSetMTU(i.link, mesh.MTU); err != nil {
		return fmt.Errorf("setting the MTU: %w", err)
	}
	if err := i.netlink.LinkSetIP6AddrGenMode(i.link, noGeneratedAddress); err != nil {
		return fmt.Errorf("configuring IPv6 (was the kernel started with ipv6.disable=1?): %w", err)
	}
	// With accept_ra off the kernel sends no solicitation, and no mesh node can change the host's routes.
	for _, setting := range []string{"accept_ra", "accept_redirects", "disable_ipv6"} {
		err := os.WriteFile("/proc/sys/net/ipv6/conf/"+i.name+"/"+setting, []byte("0"), 0)
		// Containers mount /proc/sys read-only, and the interface works with the defaults.
		if err != nil && !errors.Is(err, unix.EROFS) {
			return err
		}
	}
	if err := i.netlink.LinkSetUp(i.link); err != nil {
		return fmt.Errorf("bringing it up: %w", err)
	}
	return nil
}
