package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/pcap"
)

func newCaptureCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "capture",
		Short:   "Stream a network's frames as pcapng, for Wireshark",
		Long:    "Stream the frames that the running daemon sends and receives, as pcapng. They stay encrypted.",
		Example: "  sudo brd capture | wireshark -k -i -\n  sudo brd capture --write mesh.pcapng --duration 1m",
		Args:    cobra.NoArgs,
	}
	addNetworkFlag(cmd)
	path := cmd.Flags().StringP("write", "w", "-", "write to `FILE`; - is standard output")
	duration := cmd.Flags().Duration("duration", 0, "stop after this long, such as 30s")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *duration < 0 {
			return errors.New("--duration cannot be negative")
		}
		if *path == "-" && isTerminal(cmd.OutOrStdout()) {
			return errors.New("a capture is binary; pipe it into `wireshark -k -i -` or `tshark -i -`, or give --write FILE")
		}
		ctx, cancel := context.WithCancel(cmd.Context())
		defer cancel()
		stream, err := askDaemon(cmd, func(c api.Client, _ context.Context, network string) (io.ReadCloser, error) {
			return c.Capture(ctx, network)
		})
		if err != nil {
			return err
		}
		defer stream.Close()
		if *duration > 0 {
			defer time.AfterFunc(*duration, cancel).Stop()
		}
		if *path == "-" {
			return copyCapture(ctx, cmd.OutOrStdout(), stream, cmd.ErrOrStderr())
		}
		file, err := os.OpenFile(*path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
		if err != nil {
			return err
		}
		return errors.Join(copyCapture(ctx, file, stream, cmd.ErrOrStderr()), file.Close())
	}
	return cmd
}

// copyCapture writes whole blocks only, so that the file is sound whenever the stream ends.
func copyCapture(ctx context.Context, out io.Writer, stream io.Reader, remarks io.Writer) error {
	var frames int
	var dropped uint64
	defer func() { fmt.Fprintf(remarks, "%d frames captured, %d dropped\n", frames, dropped) }()
	var pending []byte
	for chunk := make([]byte, 32<<10); ; {
		n, readErr := stream.Read(chunk)
		whole, rest, packets, missing := pcap.CutBlocks(append(pending, chunk[:n]...))
		_, err := out.Write(whole)
		pending, frames, dropped = rest, frames+packets, dropped+missing
		switch {
		case errors.Is(err, syscall.EPIPE):
			return nil
		case err != nil:
			return err
		case readErr != nil && ctx.Err() == nil:
			return errors.New("the capture has ended because the network or the daemon stopped")
		case readErr != nil:
			return nil // the user has ended it
		}
	}
}
