package demo

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os/exec"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/brd-mesh/brd/internal/netns"
	"github.com/brd-mesh/brd/internal/testbed"
)

const sshPort = 22

// sshKeys last for one demo. All nodes share the host key.
type sshKeys struct {
	host, user ssh.Signer
	userPEM    []byte
}

func newSSHKeys() (keys sshKeys, err error) {
	if keys.host, _, err = newSSHKey(); err != nil {
		return sshKeys{}, err
	}
	keys.user, keys.userPEM, err = newSSHKey()
	return keys, err
}

func newSSHKey() (ssh.Signer, []byte, error) {
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, nil, err
	}
	block, err := ssh.MarshalPrivateKey(private, "brd demo")
	if err != nil {
		return nil, nil, err
	}
	signer, err := ssh.NewSignerFromKey(private)
	return signer, pem.EncodeToMemory(block), err
}

// serveSSH runs commands on a host for the holder of the user's key, until the demo ends.
func serveSSH(host *testbed.Host, keys sshKeys) error {
	config := &ssh.ServerConfig{PublicKeyCallback: func(_ ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
		if !bytes.Equal(key.Marshal(), keys.user.PublicKey().Marshal()) {
			return nil, errors.New("not the demo's key")
		}
		return &ssh.Permissions{}, nil
	}}
	config.AddHostKey(keys.host)
	var listener net.Listener
	if err := host.Net.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp6", &net.TCPAddr{Port: sshPort})
		return err
	}); err != nil {
		return err
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serveConnection(host, conn, config)
		}
	}()
	return nil
}

func serveConnection(host *testbed.Host, conn net.Conn, config *ssh.ServerConfig) {
	defer conn.Close()
	_, channels, requests, err := ssh.NewServerConn(conn, config)
	if err != nil {
		return
	}
	go ssh.DiscardRequests(requests)
	for offer := range channels {
		if offer.ChannelType() != "session" {
			_ = offer.Reject(ssh.UnknownChannelType, "the demo's server only runs commands")
		} else if session, requests, err := offer.Accept(); err == nil {
			go serveSession(host, session, requests)
		}
	}
}

// serveSession ignores failures to answer: they mean that the client has gone.
func serveSession(host *testbed.Host, session ssh.Channel, requests <-chan *ssh.Request) {
	defer session.Close()
	for request := range requests {
		var wanted struct{ Command string } // RFC 4254, section 6.5
		starts := request.Type == "shell" || request.Type == "exec" && ssh.Unmarshal(request.Payload, &wanted) == nil
		_ = request.Reply(starts, nil)
		if !starts {
			continue
		}
		go ssh.DiscardRequests(requests)
		exitCode, err := execute(host, session, wanted.Command)
		if err != nil {
			fmt.Fprintln(session.Stderr(), err)
		}
		_, _ = session.SendRequest("exit-status", false, ssh.Marshal(struct{ Code uint32 }{uint32(exitCode)}))
		return
	}
}

// execute runs a plain `brd ...` itself, so that the tour needs no shell.
func execute(host *testbed.Host, session ssh.Channel, command string) (int, error) {
	words := strings.Fields(command)
	if len(words) == 0 {
		return 1, errors.New("the demo's nodes have no login shell; name a command, such as `brd status`")
	}
	cmd := exec.Command("/bin/sh", "-c", command)
	cmd.Env = append(cmd.Environ(), configVariable+"="+host.ConfigPath)
	if words[0] == "brd" && !strings.ContainsAny(command, "|&;<>()$`\\\"'\n") {
		cmd = host.Command(words[1:]...)
	}
	cmd.Stdout, cmd.Stderr = session, session.Stderr()
	// With the session as its Stdin, Wait would also wait for the client to close its input.
	input, err := cmd.StdinPipe()
	if err == nil {
		err = host.Net.Start(cmd)
	}
	if err != nil {
		return exitCannotRun, err
	}
	go func() {
		_, _ = io.Copy(input, session)
		_ = input.Close()
	}()
	return await(cmd)
}

func runOverSSH(ctx context.Context, from *netns.Namespace, to netip.Addr, keys sshKeys, command string) (string, error) {
	address := netip.AddrPortFrom(to, sshPort)
	var conn net.Conn
	if err := from.Do(func() (err error) {
		conn, err = new(net.Dialer).DialTCP(ctx, "tcp6", netip.AddrPort{}, address)
		return err
	}); err != nil {
		return "", err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	secured, channels, requests, err := ssh.NewClientConn(conn, address.String(), &ssh.ClientConfig{
		// The default, a post-quantum exchange, would put two more kilobytes on the air.
		Config:          ssh.Config{KeyExchanges: []string{ssh.KeyExchangeCurve25519}},
		User:            "demo",
		Auth:            []ssh.AuthMethod{ssh.PublicKeys(keys.user)},
		HostKeyCallback: ssh.FixedHostKey(keys.host.PublicKey()),
	})
	if err != nil {
		return "", err
	}
	session, err := ssh.NewClient(secured, channels, requests).NewSession()
	if err != nil {
		return "", err
	}
	output, err := session.CombinedOutput(command)
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, output)
	}
	return string(output), nil
}
