package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/brd-mesh/brd/internal/backup"
	"github.com/brd-mesh/brd/internal/config"
)

func newBackupCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "backup FILE",
		Short: "Save the configuration and the networks, keys included",
		Long: "Save the configuration and the state of every network to FILE, or with - to standard output. " +
			"The daemon may be running. Whoever has the file can join the networks and read their traffic.",
		Args: oneFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := loadConfig(cmd); err != nil {
				return err
			}
			b, err := backup.Make(configPath(cmd), version())
			if err != nil {
				return suggestSudo(err)
			}
			if args[0] == "-" {
				data, err := b.Encode()
				if err == nil {
					_, err = cmd.OutOrStdout().Write(data)
				}
				return err
			}
			if err := b.Write(args[0]); err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Saved to %s. It holds the network keys, so keep it secret.\n", args[0])
			return err
		},
	}
}

func oneFile(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("name one file, or - for a pipe: `%s brd.backup`", cmd.CommandPath())
	}
	return nil
}

func suggestSudo(err error) error {
	if errors.Is(err, fs.ErrPermission) && os.Geteuid() != 0 {
		return fmt.Errorf("%w; try again with sudo", err)
	}
	return err
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Take over the networks of a backup",
		Long: "Take over the networks of the backup in FILE, or with - on standard input. The daemon must be stopped. " +
			"This host's configuration stays if it fits the backup; if there is none, the backup's is written. " +
			"Each network takes a new link address, so a backup of any age may be restored any number of times.",
		Args: oneFile,
	}
	asJSON := jsonFlag(cmd)
	addNetworkFlag(cmd)
	replace := cmd.Flags().Bool("replace", false, "set aside this host's networks of the same names, and a configuration that does not fit")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		b, err := readBackup(args[0], cmd.InOrStdin())
		if err != nil {
			return suggestSudo(err)
		}
		done, err := b.Restore(backup.Options{ConfigPath: configPath(cmd), Network: cmd.Flag("network").Value.String(), Replace: *replace})
		if err != nil {
			return suggestSudo(err)
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), done)
		}
		var t table
		t.row(fmt.Sprintf("Restored %s from the backup of %s.", strings.Join(done.Networks, ", "), b.Made.Local().Format(time.DateTime)))
		showRestored(&t, done, configPath(cmd))
		t.row("Stop brd on the old host for good, and then run `sudo systemctl start brd` here.")
		return t.print(cmd.OutOrStdout())
	}
	return cmd
}

func readBackup(path string, stdin io.Reader) (*backup.Backup, error) {
	if path == "-" {
		return backup.Read("standard input", stdin)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return backup.Read(path, file)
}

func showRestored(t *table, done backup.Restored, path string) {
	if done.WroteConfig {
		t.field("wrote", path)
	} else {
		t.field("kept", path)
	}
	for _, old := range done.SetAside {
		t.field("set aside", old)
	}
	for _, missing := range missingDevices(done.Settings) {
		t.field("CHECK", missing+" in "+path)
	}
}

// missingDevices tells what the configuration names and this host lacks.
func missingDevices(settings *config.Config) (missing []string) {
	for _, n := range settings.Networks {
		if device := n.Radio.Device(); device != "" {
			if _, err := os.Stat(device); err != nil {
				missing = append(missing, fmt.Sprintf("%s is not there; plug it in, or change the radio of %s", device, n.Name))
			}
		}
	}
	if name := settings.LAN.Interface; name != "" {
		if _, err := net.InterfaceByName(name); err != nil {
			missing = append(missing, fmt.Sprintf("this host has no interface %s; change lan.interface", name))
		}
	}
	return missing
}
