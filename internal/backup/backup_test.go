package backup

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/brd-mesh/brd/internal/store"
)

const (
	secret     = "00112233445566778899aabbccddeeff"
	oldAddress = "02:11:22:33:44:55:66:77"
	twoMeshes  = `state_dir: state # beside this file
networks:
- {name: Lab, protocol: rpl, radio: /dev/old, channel: 20}
- {name: home, protocol: thread, radio: /dev/other}
`
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newHost returns the path of a configuration, which is written unless text is empty.
func newHost(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "brd.yaml")
	if text != "" {
		must(t, os.WriteFile(path, []byte(text), 0o600))
	}
	return path
}

func stateOf(host string) string { return filepath.Join(filepath.Dir(host), "state") }

func encodedBackup(t testing.TB) []byte {
	host := newHost(t, twoMeshes)
	state, err := store.Open(stateOf(host))
	must(t, err)
	defer state.Close() // it stands for a running daemon
	identity := `"identity": {"ext_address": "` + oldAddress + `", "key": "` + secret + `", "later": 18446744073709551615}`
	for part, text := range map[store.Part]string{
		store.NetworkPart("Lab"):   `{` + identity + `, "rpl-root": {}, "from-a-later-release": [1]}`,
		store.NetworkPart("home"):  `{` + identity + `}`,
		store.ServicesPart("home"): `{"srp": {"port": 61441, "hosts": [{"name": "lamp.local."}]}}`,
		store.LANPart():            `{"on_link_prefix": "fd00:1::/64"}`,
	} {
		var records store.Records
		must(t, json.Unmarshal([]byte(text), &records))
		_, err := state.Put(part, records)
		must(t, err)
	}
	b, err := Make(host, "v1")
	must(t, err)
	data, err := b.Encode()
	must(t, err)
	return data
}

func sample(t *testing.T) *Backup {
	b, err := Read("file", bytes.NewReader(encodedBackup(t)))
	must(t, err)
	return b
}

func filesOf(t *testing.T, host string) map[string]string {
	files := map[string]string{}
	must(t, filepath.WalkDir(filepath.Dir(host), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var text []byte
			text, err = os.ReadFile(path)
			files[entry.Name()] = string(text)
		}
		return err
	}))
	return files
}

func TestRestoreOnABareHost(t *testing.T) {
	host := newHost(t, "")
	done, err := sample(t).Restore(Options{ConfigPath: host})
	must(t, err)
	if !done.WroteConfig || len(done.Networks) != 2 || done.SetAside != nil {
		t.Errorf("got %+v", done)
	}
	files := filesOf(t, host)
	for name, want := range map[string]struct{ has, lacks []string }{
		"brd.yaml":           {has: []string{twoMeshes}},
		"network-lab.json":   {[]string{secret, "18446744073709551615", "from-a-later-release"}, []string{oldAddress, "rpl-root"}},
		"network-home.json":  {[]string{secret}, []string{oldAddress}},
		"services-home.json": {[]string{"lamp.local.", `"port":61`}, []string{`"port":61441`}},
		"lan.json":           {has: []string{"fd00:1::/64"}},
	} {
		for _, text := range want.has {
			if !strings.Contains(files[name], text) {
				t.Errorf("%s lacks %q", name, text)
			}
		}
		for _, text := range want.lacks {
			if strings.Contains(files[name], text) {
				t.Errorf("%s has %q", name, text)
			}
		}
	}
}

func TestRestoreBesideAConfiguration(t *testing.T) {
	b := sample(t)
	for name, c := range map[string]struct {
		own     string
		options Options
		failure string
		wrote   bool
	}{
		"another radio":           {own: strings.Replace(twoMeshes, "/dev/old", "/dev/new", 1)},
		"another channel":         {own: strings.Replace(twoMeshes, "20", "21", 1), failure: `"Lab" differs in channel`},
		"another key":             {own: strings.Replace(twoMeshes, "20", "20, key: "+secret, 1), failure: "differs in key"},
		"another name":            {own: strings.Replace(twoMeshes, "Lab", "shed", 1), failure: `no network "Lab"`},
		"a mistake":               {own: "networks: 3", failure: "--replace"},
		"a mistake, replaced":     {own: "networks: 3", options: Options{Replace: true}, wrote: true},
		"one network":             {own: strings.Replace(twoMeshes, "Lab", "shed", 1), options: Options{Network: "HOME"}},
		"one network, and absent": {options: Options{Network: "home", Replace: true}, failure: "must have that network"},
		"an unknown network":      {own: twoMeshes, options: Options{Network: "shed"}, failure: "Lab, home"},
	} {
		t.Run(name, func(t *testing.T) {
			c.options.ConfigPath = newHost(t, c.own)
			before := filesOf(t, c.options.ConfigPath)
			done, err := b.Restore(c.options)
			after := filesOf(t, c.options.ConfigPath)
			if c.failure != "" {
				if err == nil || !strings.Contains(err.Error(), c.failure) || strings.Contains(err.Error(), secret) || !maps.Equal(before, after) {
					t.Errorf("got %v, and the files %v", err, after)
				}
				return
			}
			must(t, err)
			kept := "brd.yaml"
			if c.wrote {
				kept += ".before-restore"
			}
			if done.WroteConfig != c.wrote || after[kept] != c.own || after["network-home.json"] == "" ||
				(after["network-lab.json"] == "") != (c.options.Network != "") {
				t.Errorf("got %+v, and the files %v", done, after)
			}
		})
	}
}

func TestRestoreLosesNoState(t *testing.T) {
	b, host := sample(t), newHost(t, twoMeshes)
	daemon, err := store.Open(stateOf(host))
	must(t, err)
	must(t, os.WriteFile(filepath.Join(stateOf(host), "network-home.json"), []byte("damaged"), 0o600))
	if _, err := b.Restore(Options{ConfigPath: host, Replace: true}); err == nil || !strings.Contains(err.Error(), "stop it first") {
		t.Errorf("beside a daemon: %v", err)
	}
	must(t, daemon.Close())
	if _, err := b.Restore(Options{ConfigPath: host}); err == nil || !strings.Contains(err.Error(), "--replace") || len(filesOf(t, host)) != 2 {
		t.Errorf("over a network: %v", err)
	}
	for range 2 {
		_, err := b.Restore(Options{ConfigPath: host, Replace: true})
		must(t, err)
	}
	if files := filesOf(t, host); files["network-home.json.before-restore"] != "damaged" || files["network-home.json.before-restore-2"] == "" {
		t.Errorf("got the files %v", files)
	}
}

func TestRootRestoresForTheFoldersOwner(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("this test needs root")
	}
	const service = 64001
	host := newHost(t, twoMeshes)
	must(t, os.Mkdir(stateOf(host), 0o700))
	must(t, os.Chown(stateOf(host), service, service))
	_, err := sample(t).Restore(Options{ConfigPath: host})
	must(t, err)
	info, err := os.Stat(filepath.Join(stateOf(host), "network-lab.json"))
	must(t, err)
	if owner := info.Sys().(*syscall.Stat_t).Uid; owner != service || info.Mode() != 0o600 {
		t.Errorf("the file is user %d's, with mode %v", owner, info.Mode())
	}
}

func TestMakeNeedsState(t *testing.T) {
	if _, err := Make(newHost(t, twoMeshes), "v1"); err == nil || !strings.Contains(err.Error(), "has no state") {
		t.Errorf("got %v", err)
	}
}

func TestWriteReplacesOnlyBackups(t *testing.T) {
	b, host := sample(t), newHost(t, twoMeshes)
	path := host + ".backup"
	must(t, b.Write(path))
	must(t, b.Write(path))
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}
	for _, other := range []string{host, filepath.Dir(host)} {
		if b.Write(other) == nil {
			t.Errorf("%s was replaced", other)
		}
	}
	if files := filesOf(t, host); len(files) != 2 || files["brd.yaml"] != twoMeshes {
		t.Errorf("got the files %v", files)
	}
}

func TestReadNamesTheFault(t *testing.T) {
	good := string(encodedBackup(t))
	stateFile, err := store.Seal(store.Records{"identity": []byte("{}")})
	must(t, err)
	for text, fault := range map[string]string{
		"":                                       "cut short",
		good[:len(good)/2]:                       "cut short",
		string(stateFile):                        "not written by",
		strings.Replace(good, "lamp", "lump", 1): "checksum",
		strings.Replace(good, `"format":1`, `"format":99`, 1): "newer brd",
	} {
		if _, err := Read("file", strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), fault) {
			t.Errorf("wanted %q, got %v", fault, err)
		}
	}
}

// Whatever a backup with a right checksum holds, no link address comes out of it.
func FuzzRenew(f *testing.F) {
	records, err := store.Unseal(encodedBackup(f))
	must(f, err)
	f.Add([]byte(records[backupRecord]))
	f.Add([]byte(`{"networks": [{"records": {"identity": null}, "services": {"srp": 3}}]}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		var b Backup
		_ = json.Unmarshal(body, &b)
		for _, n := range b.Networks {
			var identity map[string]any
			if n, err := n.renewed(); err == nil && json.Unmarshal(n.Records["identity"], &identity) == nil && identity["ext_address"] != nil {
				t.Errorf("the identity is %s", n.Records["identity"])
			}
		}
	})
}
