package doctor

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAdviceIsSplitFromItsCause(t *testing.T) {
	for message, want := range map[string][2]string{
		"no permission to open /dev/x: add brd's user to the group":      {"no permission to open /dev/x", "add brd's user to the group"},
		"interface wpan0: cannot open it: no device; run `modprobe tun`": {"interface wpan0: cannot open it: no device", "run `modprobe tun`"},
		"lost /dev/x: running dry":                                       {"lost /dev/x: running dry", "fallback"},
	} {
		var n notes
		if n.relay(LevelFault, "port", message, "fallback"); [2]string{n.findings[0].Text, n.findings[0].Cure} != want {
			t.Errorf("%q became %+v", message, n.findings[0])
		}
	}
}

func TestModemManagerIsNoticedUnlessARuleKeepsItAway(t *testing.T) {
	root := t.TempDir()
	for _, step := range []struct {
		path, text string
		want       bool
	}{
		{"proc/1/comm", "systemd\n", false},
		{"proc/412/comm", "ModemManager\n", true},
		{"run/udev/data/c1:3", "E:ID_MM_CANDIDATE=1\n", true},
		{"run/udev/data/c1:3", "E:ID_MM_CANDIDATE=1\nE:ID_MM_DEVICE_IGNORE=1\n", false},
	} {
		path := filepath.Join(root, step.path)
		_ = os.MkdirAll(filepath.Dir(path), 0o700)
		if err := os.WriteFile(path, []byte(step.text), 0o600); err != nil || modemManagerMayProbe(root, os.DevNull) != step.want {
			t.Errorf("after %+v: %v", step, err)
		}
	}
}

func TestAccessOfTheServiceUser(t *testing.T) {
	for stat, want := range map[unix.Stat_t]bool{
		{Gid: 20, Mode: 0o660}: true, {Gid: 20, Mode: 0o640}: false, {Gid: 14, Mode: 0o660}: false,
		{Gid: 14, Mode: 0o666}: true, {Uid: 990, Mode: 0o600}: true,
	} {
		if mayReadAndWrite(stat, "990", []string{"990", "20"}) != want {
			t.Errorf("user %d, group %d, mode %o: want %v", stat.Uid, stat.Gid, stat.Mode, want)
		}
	}
}
