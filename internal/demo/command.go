package demo

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/brd-mesh/brd/internal/netns"
)

// The environment of the user's command. These names are part of brd's interface.
const (
	nodesVariable   = "BRD_DEMO_NODES"
	nodeVariable    = "BRD_DEMO_NODE" // followed by the node's number
	configVariable  = "BRD_DEMO_CONFIG"
	sshVariable     = "BRD_DEMO_SSH"
	captureVariable = "BRD_DEMO_CAPTURE"
	keyVariable     = "BRD_DEMO_KEY"
)

// terminationWait is how long the command may take to obey SIGTERM.
const terminationWait = 2 * time.Second

// runCommand runs the user's command on the LAN host. The standard output is the command's alone.
func (w *world) runCommand(ctx context.Context, command []string) (int, error) {
	if err := putBrdOnPath(); err != nil {
		return 1, err
	}
	if _, err := exec.LookPath(command[0]); errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return exitNotFound, err
	} else if err != nil {
		return exitCannotRun, err
	}

	fmt.Fprintf(os.Stderr, "Starting an encrypted %s network in private network namespaces.\n\n%s\n", w.protocol.title, picture)
	var addresses []string
	variables := map[string]string{configVariable: w.router.ConfigPath, captureVariable: w.CapturePath, keyVariable: w.Key}
	err := w.start(ctx, func(n *node) {
		addresses = append(addresses, n.address.String())
		name := fmt.Sprint(nodeVariable, len(addresses))
		variables[name] = n.address.String()
		fmt.Fprintf(os.Stderr, "  $%s = %s\n", name, n.address)
	})
	if err != nil {
		return 1, err
	}
	variables[nodesVariable] = strings.Join(addresses, " ")
	if variables[sshVariable], err = w.writeSSHConfig(); err != nil {
		return 1, err
	}
	// The commands that come in over SSH inherit them too.
	for name, value := range variables {
		if err := os.Setenv(name, value); err != nil {
			return 1, err
		}
	}
	hint := fmt.Sprintf("ssh -F $%s node%d brd status", sshVariable, len(w.nodes))
	if m := w.protocol.messaging; m != nil {
		hint = fmt.Sprintf("brd send "+m.address+" %d hello --wait 2s", len(w.nodes), m.port)
	}
	fmt.Fprintf(os.Stderr, "\nYour command runs on the LAN host, and the demo ends with it. Things to try there:\n"+
		"  brd status; brd topology; ping $%s%d; %s\n\n", nodeVariable, len(w.nodes), hint)
	return w.runOnLANHost(command)
}

func (w *world) runOnLANHost(command []string) (int, error) {
	// From here on Ctrl-C is the command's business. Ignoring it instead would be inherited.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGINT)
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = terminationWait
	lent := borrowTerminal(cmd)
	if err := w.LANHost.Start(cmd); err != nil {
		return exitCannotRun, err
	}
	if lent {
		go keepRunning(cmd.Process.Pid)
	}
	return await(cmd)
}

// putBrdOnPath makes `brd` mean this very program, with the configuration of the host that runs it.
func putBrdOnPath() error {
	dir := filepath.Join(netns.ScratchDir, "bin")
	script := fmt.Sprintf("#!/bin/sh\nexec %s --config \"$%s\" \"$@\"\n", program, configVariable)
	return errors.Join(
		os.Mkdir(dir, 0o700),
		os.WriteFile(filepath.Join(dir, "brd"), []byte(script), 0o700),
		os.Setenv("PATH", strings.TrimSuffix(dir+":"+os.Getenv("PATH"), ":")),
	)
}

// writeSSHConfig returns the path of a file with which OpenSSH knows the nodes by name, and their keys.
func (w *world) writeSSHConfig() (string, error) {
	path := filepath.Join(netns.ScratchDir, "ssh_config")
	var config strings.Builder
	for _, n := range w.nodes {
		fmt.Fprintf(&config, "Host %s\n  HostName %s\n", n.Name, n.address)
	}
	fmt.Fprintf(&config, "Host *\n  User demo\n  IdentityFile %s.key\n  IdentitiesOnly yes\n  UserKnownHostsFile %[1]s.hosts\n", path)
	return path, errors.Join(
		os.WriteFile(path, []byte(config.String()), 0o600),
		os.WriteFile(path+".key", w.keys.userPEM, 0o600),
		os.WriteFile(path+".hosts", append([]byte("* "), ssh.MarshalAuthorizedKey(w.keys.host.PublicKey())...), 0o600),
	)
}
