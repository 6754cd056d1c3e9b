package demo

import (
	"errors"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

// The demo's own process group cannot be seen from inside the sandbox, and an interactive shell that
// starts in it fails to hand the terminal back. So at a terminal the user's command gets a group of its
// own. Only the outside can tell whether the terminal is the demo's to give, and says so by this variable.
const terminalVariable = "BRD_SANDBOX_TERMINAL"

// foregroundGroup returns the process group that has the terminal, or 0 if the file is not one.
func foregroundGroup(file *os.File) int {
	group, _ := unix.IoctlGetUint32(int(file.Fd()), unix.TIOCGPGRP)
	return int(group)
}

func inForeground() bool {
	terminal, err := os.Open("/dev/tty")
	if err != nil {
		return false
	}
	defer terminal.Close()
	return hasTerminal(terminal)
}

func hasTerminal(file *os.File) bool {
	group := foregroundGroup(file)
	return group != 0 && group == unix.Getpgrp()
}

// lendTerminal lets the sandbox have the terminal, unless a pipeline shares it.
func lendTerminal(sandbox *exec.Cmd) (takeBack func()) {
	if hasTerminal(os.Stdin) && hasTerminal(os.Stdout) {
		sandbox.Env = append(sandbox.Environ(), terminalVariable+"=1")
	}
	return func() {
		// A script that called the demo would otherwise be left in the background of a dead group.
		if group := foregroundGroup(os.Stdin); group != 0 && errors.Is(unix.Kill(-group, 0), unix.ESRCH) {
			signal.Ignore(syscall.SIGTTOU)
			_ = unix.IoctlSetPointerInt(int(os.Stdin.Fd()), unix.TIOCSPGRP, unix.Getpgrp())
		}
	}
}

// borrowTerminal has the command start in the foreground, if the terminal was lent.
func borrowTerminal(cmd *exec.Cmd) bool {
	lent := os.Getenv(terminalVariable) != ""
	_ = os.Unsetenv(terminalVariable)
	cmd.SysProcAttr = &syscall.SysProcAttr{Foreground: lent}
	return lent
}

// keepRunning undoes Ctrl-Z: the user's shell does not know this group, so it would never prompt again.
func keepRunning(group int) {
	changes := make(chan os.Signal, 1)
	signal.Notify(changes, syscall.SIGCHLD)
	for range changes {
		_ = unix.Kill(-group, syscall.SIGCONT)
	}
}
