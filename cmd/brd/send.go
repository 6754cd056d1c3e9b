package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/messages"
	"github.com/brd-mesh/brd/pikrit"
)

const sendHelp = `Send one message to a Lightweight Mesh or Pikrit node, or a file to a Pikrit node.

NODE is its address, as brd nodes shows it. In Lightweight Mesh, 0xffff is all nodes and
group-0x4321 a group. PORT is the endpoint, from 1 to 15, or Pikrit's application domain:
a number, or solid.`

const sendExamples = `  brd send 0x0004 1 on
  brd send 0x0004 1 --hex 01ff --wait 2s
  brd send a1b20004 --file firmware.bin`

func newSendCommand() *cobra.Command {
	var (
		request         api.SendRequest
		inHex           bool
		file, replyPort string
		wait            time.Duration
	)
	cmd := &cobra.Command{
		Use: "send NODE (PORT DATA | --file FILE)", Short: "Send a message or a file to a Lightweight Mesh or Pikrit node",
		Long: sendHelp, Example: sendExamples,
	}
	flags := cmd.Flags()
	flags.BoolVar(&inHex, "hex", false, "DATA is in hex, and not text")
	flags.StringVar(&file, "file", "", "send `FILE` by bulk transfer; - is standard input")
	flags.DurationVar(&wait, "wait", 0, "wait so long for a reply, and print it")
	flags.StringVar(&replyPort, "reply-port", "", "the source endpoint `N`, if it is not PORT")
	flags.StringVar(&request.Reach, "reach", "mesh", "how far the message travels: mesh, neighbors or any-pan")
	flags.BoolVar(&request.Unconfirmed, "unconfirmed", false, "ask for no acknowledgement")
	for _, other := range []string{"hex", "wait", "reply-port", "reach", "unconfirmed"} {
		cmd.MarkFlagsMutuallyExclusive("file", other)
	}
	asJSON := jsonFlag(cmd)
	addNetworkFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if len(args) != 3 && file == "" || len(args) != 1 && file != "" {
			return errors.New("give a node with a port and the data, or with --file:\n" + sendExamples)
		}
		request.To = args[0]
		report := &sendReport{cmd: cmd, asJSON: *asJSON, node: args[0]}
		if file != "" {
			return report.sendFile(file)
		}
		if request.Port, err = messages.ParsePort(args[1]); err == nil && replyPort != "" {
			request.ReplyPort, err = messages.ParsePort(replyPort)
		}
		if request.Data = []byte(args[2]); err == nil && inHex {
			err = request.Data.UnmarshalText([]byte(args[2]))
		}
		if err != nil {
			return err
		}
		request.WaitMilliseconds = uint32(min(max(wait.Milliseconds(), 0), math.MaxUint32))
		_, err = askDaemon(cmd, func(c api.Client, ctx context.Context, network string) (any, error) {
			return nil, c.Send(ctx, network, request, report.tell)
		})
		return err
	}
	return cmd
}

// sendReport prints the news of one message or file.
type sendReport struct {
	cmd    *cobra.Command
	asJSON bool
	node   string

	isFile      bool
	size, tenth int
	barIsOpen   bool
}

func (r *sendReport) sendFile(path string) error {
	source := r.cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		source = file
	}
	data, err := io.ReadAll(io.LimitReader(source, pikrit.MaxBulk+1))
	if err != nil {
		return err
	} else if len(data) > pikrit.MaxBulk {
		return fmt.Errorf("%s is larger than the %d MiB that one transfer takes", path, pikrit.MaxBulk>>20)
	}
	r.isFile, r.size = true, len(data)
	defer r.closeBar()
	_, err = askDaemon(r.cmd, func(c api.Client, ctx context.Context, network string) (any, error) {
		return nil, c.SendFile(ctx, network, r.node, data, r.tell)
	})
	return err
}

func (r *sendReport) tell(news api.SendNews) {
	out := r.cmd.OutOrStdout()
	switch {
	case r.asJSON:
		_ = json.NewEncoder(out).Encode(news) // the message is on its way, whoever reads this
	case news.Confirmed != nil:
		r.drawBar(*news.Confirmed)
	case news.Reply != nil:
		fmt.Fprintf(out, "%s replies from port %d: %+q (hex %x)\n", news.Reply.From, news.Reply.ReplyPort, []byte(news.Reply.Data), []byte(news.Reply.Data))
	case news.Receipt == nil:
	case r.isFile:
		r.closeBar()
		fmt.Fprintf(out, "%s has all %d bytes\n", r.node, r.size)
	case news.Receipt.Acknowledged:
		fmt.Fprintf(out, "%s has acknowledged it, with control byte 0x%02x\n", r.node, news.Receipt.Control)
	default:
		fmt.Fprintln(out, "sent, with no acknowledgement due")
	}
}

// drawBar redraws one line on a terminal, and elsewhere adds a line for each tenth.
func (r *sendReport) drawBar(confirmed int) {
	const width = 30
	share := float64(confirmed) / float64(max(r.size, 1))
	bar := fmt.Sprintf("[%-*s] %3.0f%%  %d of %d bytes", width, strings.Repeat("#", int(share*width)), math.Floor(share*100), confirmed, r.size)
	if out := r.cmd.ErrOrStderr(); isTerminal(out) {
		r.barIsOpen = true
		fmt.Fprint(out, "\r", bar)
	} else if tenth := int(share * 10); tenth > r.tenth {
		r.tenth = tenth
		fmt.Fprintln(out, bar)
	}
}

func (r *sendReport) closeBar() {
	if r.barIsOpen {
		r.barIsOpen = false
		fmt.Fprintln(r.cmd.ErrOrStderr())
	}
}
