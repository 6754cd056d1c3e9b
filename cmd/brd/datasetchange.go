package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/api"
	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/yamlfile"
)

const (
	// defaultDelay gives sleepy devices time to wake up and hear of a change.
	defaultDelay   = 5 * time.Minute
	maxDatasetFile = 64 << 10

	importChoice = `  --join  This host alone leaves its network, at once, for the one that the dataset describes.
          The other devices stay where they are.
  --move  The whole network takes on the dataset, after a delay. Every device that hears of it follows.`
)

var keyLike = regexp.MustCompile(`([[:xdigit:]][ :]?){16}`)

func delayFlag(cmd *cobra.Command, fallback time.Duration) *time.Duration {
	return cmd.Flags().Duration("delay", fallback, "how long the devices get to hear of the change, from 30s to 72h")
}

func newDatasetImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import --join|--move [HEX|FILE]",
		Short: "Join another network, or move this one, to a dataset in hex TLVs",
		Long:  "Take hex TLVs from ot-ctl or Home Assistant, as an argument, a file or standard input.\n\n" + importChoice,
	}
	join := cmd.Flags().Bool("join", false, "this host alone joins the dataset's network")
	move := cmd.Flags().Bool("move", false, "the whole network takes on the dataset")
	delay := delayFlag(cmd, defaultDelay)
	addNetworkFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *join == *move {
			return fmt.Errorf("nothing was changed; give one of these:\n%s", importChoice)
		}
		if *join && cmd.Flag("delay").Changed {
			return errors.New("--join acts at once; --delay goes with --move")
		}
		d, err := readDatasetInput(cmd, args)
		if err != nil {
			return err
		}
		if *move {
			return changeDataset(cmd, d, *delay)
		}
		return joinNetwork(cmd, d)
	}
	return cmd
}

func newDatasetChannelCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "channel CHANNEL", Short: "Move the whole network to another channel", Args: cobra.ExactArgs(1)}
	delay := delayFlag(cmd, defaultDelay)
	addNetworkFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		channel, err := strconv.Atoi(strings.TrimSpace(args[0]))
		if err != nil || channel < dataset.FirstChannel || channel > dataset.LastChannel {
			return fmt.Errorf("channel: must be a whole number from %d to %d", dataset.FirstChannel, dataset.LastChannel)
		}
		return changeDataset(cmd, dataset.Dataset{}.WithChannel(uint8(channel)), *delay)
	}
	return cmd
}

func changeDataset(cmd *cobra.Command, changes dataset.Dataset, delay time.Duration) error {
	datasets, err := askDaemon(cmd, func(c api.Client, ctx context.Context, network string) (api.Datasets, error) {
		return c.Change(ctx, network, changes, delay)
	})
	if err != nil {
		return err
	}
	var t table
	t.row(fmt.Sprintf("%s: the leader has taken the change. The whole network gets its %s.", datasets.Network, pendingText(datasets.Pending)))
	return t.print(cmd.OutOrStdout())
}

func joinNetwork(cmd *cobra.Command, active dataset.Dataset) error {
	if err := active.CheckActive(); err != nil {
		return err
	}
	datasets, err := askDaemon(cmd, func(c api.Client, ctx context.Context, network string) (api.Datasets, error) {
		return c.Join(ctx, network, active)
	})
	if err != nil {
		return err
	}
	var t table
	t.row(fmt.Sprintf("%s: this host is joining %q on channel %d; `brd status` shows how far it is.",
		datasets.Network, active.NetworkName(), active.Channel()))
	if old := datasets.Replaced; old != nil {
		t.row(fmt.Sprintf("The devices of %q stay where they are. `brd dataset export --replaced` prints their dataset.", old.NetworkName))
	}
	return t.print(cmd.OutOrStdout())
}

// readDatasetInput takes the arguments as a file's name or as the TLVs themselves.
func readDatasetInput(cmd *cobra.Command, args []string) (dataset.Dataset, error) {
	argument := strings.Join(args, " ")
	if argument == "" || argument == "-" {
		prompt(cmd, "Paste the hex TLVs, then press Enter and Ctrl-D:")
		return readDatasetFile(cmd.InOrStdin())
	}
	file, err := os.Open(argument)
	if err == nil {
		defer file.Close()
		return readDatasetFile(file)
	}
	// The error repeats the argument, so that must not be a damaged dataset with its keys.
	if strings.ContainsAny(argument, "/.") && !keyLike.MatchString(argument) {
		return dataset.Dataset{}, err
	}
	return dataset.ParseHex(argument)
}

func readDatasetFile(r io.Reader) (dataset.Dataset, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxDatasetFile+1))
	if err != nil {
		return dataset.Dataset{}, err
	}
	text, err := yamlfile.Decode(data)
	if err != nil || len(data) > maxDatasetFile {
		return dataset.Dataset{}, errors.New("this is not a dataset, which is text of a few hundred hex digits")
	}
	return dataset.ParseHex(text)
}

func readPassphrase(cmd *cobra.Command, args []string) (string, error) {
	if len(args) == 1 {
		return args[0], nil
	}
	prompt(cmd, "Passphrase:")
	lines := bufio.NewScanner(cmd.InOrStdin())
	lines.Scan()
	return strings.TrimPrefix(lines.Text(), "\ufeff"), lines.Err()
}

// prompt speaks only to a person.
func prompt(cmd *cobra.Command, text string) {
	if isTerminal(cmd.InOrStdin()) {
		cmd.PrintErrln(text)
	}
}
