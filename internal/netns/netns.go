// Package netns builds throwaway networks for the demo and the tests. Its namespaces have no names, so
// the kernel removes them with the process, however that ends.
package netns

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// Namespace is a network namespace: to the network, a host of its own. Any goroutine may use it.
type Namespace struct {
	file    *os.File
	netlink *netlink.Handle
}

// New makes a namespace that has only its loopback interface, which is up.
func New() (*Namespace, error) {
	var n *Namespace
	unshare := func() error { return unix.Unshare(unix.CLONE_NEWNET) }
	err := onOwnThread(unshare, func() (err error) {
		n, err = ofThread()
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("making a network namespace: %w", err)
	}
	return n, nil
}

// ofThread opens the calling thread's namespace, and brings its loopback interface up.
func ofThread() (*Namespace, error) {
	file, err := os.Open(threadNamespace)
	if err != nil {
		return nil, err
	}
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	n := &Namespace{file: file, netlink: handle}
	if err := n.SetLink("lo", true); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// Close lets the namespace go. It ends once no process and no socket is left in it.
func (n *Namespace) Close() error {
	n.netlink.Close()
	return n.file.Close()
}

// Netlink gives access to the namespace's links, addresses and routes.
func (n *Namespace) Netlink() *netlink.Handle {
	return n.netlink
}

// Do runs f inside the namespace. A socket that f opens stays there for good, but a goroutine that f
// starts runs outside. As f runs on a goroutine of its own, it must not call testing.T.Fatal.
func (n *Namespace) Do(f func() error) error {
	return onOwnThread(func() error { return enter(n.file) }, f)
}

// Sysctl sets a kernel parameter named by its path below /proc/sys/net, such as "ipv6/conf/all/forwarding".
func (n *Namespace) Sysctl(path, value string) error {
	return n.Do(func() error { return os.WriteFile("/proc/sys/net/"+path, []byte(value), 0) })
}

// Start starts a command inside the namespace. It is killed when this process ends; to have its own
// children killed too, work in a sandbox.
func (n *Namespace) Start(cmd *exec.Cmd) error {
	return startTied(cmd, func() error { return enter(n.file) })
}

// Output runs a program inside the namespace, and returns its standard output. An error holds both
// of its outputs.
func (n *Namespace) Output(program string, args ...string) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := n.Start(cmd)
	if err == nil {
		err = cmd.Wait()
	}
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", cmd, err, &stdout, &stderr)
	}
	return stdout.String(), err
}

// spawner runs functions on a thread that never ends. The kernel sends the parent-death signal when
// the thread that forked is gone, not the process.
var spawner = sync.OnceValue(func() chan<- func() {
	jobs := make(chan func())
	go serveSpawner(jobs)
	return jobs
})

func serveSpawner(jobs <-chan func()) {
	runtime.LockOSThread()
	for job := range jobs {
		job()
	}
}

// startTied starts cmd in the namespace that move leads to, and ties its life to this process's.
func startTied(cmd *exec.Cmd, move func() error) error {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig = unix.SIGKILL
	result := make(chan error)
	spawner() <- func() {
		if move == nil {
			result <- cmd.Start()
			return
		}
		// A thread that cannot go home does no harm here: every later visit moves it first.
		_, err := visit(move, cmd.Start)
		result <- err
	}
	return <-result
}

func onOwnThread(move, f func() error) error {
	result := make(chan error)
	go func() {
		err := errors.New("the function did not return")
		defer func() { result <- err }()
		runtime.LockOSThread()
		var home bool
		// Go ends a thread that is still locked, so no other goroutine gets one in the wrong namespace.
		if home, err = visit(move, f); home {
			runtime.UnlockOSThread()
		}
	}()
	return <-result
}

// visit moves the locked thread to another namespace, runs f, and reports whether it got back.
func visit(move, f func() error) (home bool, err error) {
	origin, err := os.Open(threadNamespace)
	if err != nil {
		return true, err
	}
	defer origin.Close()
	if err := move(); err != nil {
		return true, err
	}
	err = f()
	return enter(origin) == nil, err
}

func enter(namespace *os.File) error {
	return os.NewSyscallError("setns", unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET))
}
