package peers

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/brd-mesh/brd/internal/netns"
)

const answerWait = 30 * time.Second

// Process is a peer's program. It ends with the test.
type Process struct {
	cmd     *exec.Cmd
	logPath string
}

// Start runs a program on a host, such as ot-daemon. Outputs that cmd does not claim go to NAME.log.
func (s *Site) Start(name string, host *netns.Namespace, cmd *exec.Cmd) *Process {
	s.t.Helper()
	p := &Process{cmd: cmd, logPath: filepath.Join(s.dir, name+".log")}
	log, err := os.OpenFile(p.logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	s.must(err)
	defer log.Close()
	cmd.Dir, cmd.Stderr = s.dir, log // OpenThread keeps its flash below the working folder
	if cmd.Stdout == nil {
		cmd.Stdout = log
	}
	s.must(host.Start(cmd))
	s.t.Cleanup(p.Kill)
	return p
}

// Kill ends the program, and waits until it is gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	_ = p.cmd.Wait()
}

// Log returns all that the program has printed.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.logPath) // Start has made it
	return strings.ReplaceAll(string(text), "\r", "")
}

// Console is a program with a command line.
type Console struct {
	*Process
	input io.Writer
	// finished matches what the program prints after each command.
	finished *regexp.Regexp
}

func (s *Site) console(radio *Radio, cmd *exec.Cmd, finished *regexp.Regexp) *Console {
	s.t.Helper()
	input, err := cmd.StdinPipe()
	s.must(err)
	name := fmt.Sprintf("%s-%d", filepath.Base(cmd.Path), radio.Number)
	return &Console{Process: s.Start(name, s.home, cmd), input: input, finished: finished}
}

// Ask types a command, and returns what the program prints until that has finished.
func (c *Console) Ask(command string) (string, error) {
	since := len(c.Log())
	if _, err := fmt.Fprintln(c.input, command); err != nil {
		return "", fmt.Errorf("%s: %q: %w", filepath.Base(c.logPath), command, err)
	}
	return c.await(since, c.finished)
}

func (c *Console) await(since int, end *regexp.Regexp) (string, error) {
	for deadline := time.Now().Add(answerWait); ; time.Sleep(10 * time.Millisecond) {
		text := c.Log()[since:]
		if match := end.FindStringIndex(text); match != nil {
			return text[:match[1]], nil
		}
		if time.Now().After(deadline) {
			return "", fmt.Errorf("%s: no %q after %q", filepath.Base(c.logPath), end, text)
		}
	}
}

// expect is Ask for a command whose answer must contain a text.
func (c *Console) expect(command, wanted string) error {
	answer, err := c.Ask(command)
	if err == nil && !strings.Contains(answer, wanted) {
		err = fmt.Errorf("%s: %q gave %q", filepath.Base(c.logPath), command, answer)
	}
	return err
}
