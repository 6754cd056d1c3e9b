package netns

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// ScratchDir is, within a sandbox, an empty folder in memory that ends with the sandbox. It covers a
// folder that every system has and in which nobody keeps files.
const ScratchDir = "/dev/shm"

const sandboxVariable = "BRD_SANDBOX"

// ErrNoSandbox says that the system does not let this user have namespaces.
var ErrNoSandbox = errors.New("cannot make private namespaces")

// StartSandbox starts cmd as the first process of new network, mount and PID namespaces, in which it
// must call EnterSandbox. When it ends, or this process does, the kernel kills all that it started.
// A user other than root also gets a user namespace, and is root in there.
func StartSandbox(cmd *exec.Cmd) error {
	cmd.Env = append(cmd.Environ(), sandboxVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= unix.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if err := startTied(cmd, nil); err != nil {
		return fmt.Errorf("%w: %w", ErrNoSandbox, err)
	}
	return nil
}

// InSandbox reports whether StartSandbox started this very process.
func InSandbox() bool {
	return os.Getpid() == 1 && os.Getenv(sandboxVariable) != ""
}

// EnterSandbox mounts the sandbox's own /proc and ScratchDir, and returns its network namespace, in
// which every goroutine runs.
func EnterSandbox() (*Namespace, error) {
	if !InSandbox() {
		return nil, errors.New("this process was not started as a sandbox")
	}
	// Otherwise the mounts below would show outside.
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return nil, fmt.Errorf("%w: making the mounts private: %w", ErrNoSandbox, err)
	}
	if err := unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil {
		return nil, fmt.Errorf("%w: mounting /proc: %w", ErrNoSandbox, err)
	}
	if err := unix.Mount("scratch", ScratchDir, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, ""); err != nil {
		return nil, fmt.Errorf("%w: mounting %s: %w", ErrNoSandbox, ScratchDir, err)
	}
	return ofThread()
}
