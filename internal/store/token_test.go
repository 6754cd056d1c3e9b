package store

import (
	"os"
	"strings"
	"testing"
)

func TestToken(t *testing.T) {
	t.Parallel()
	dir := &Dir{path: t.TempDir()}
	issue := func(fresh bool) string {
		t.Helper()
		token, err := dir.Token().Issue(fresh)
		if read, _ := dir.Token().Read(); err != nil || len(token) < shortestToken || read != token {
			t.Fatalf("issued %q, %v; read %q", token, err, read)
		}
		return token
	}
	if token, err := dir.Token().Read(); token != "" || err != nil {
		t.Errorf("a new folder has %q, %v", token, err)
	}
	if first := issue(false); issue(false) != first || issue(true) == first {
		t.Error("the token must stay until a fresh one is wanted")
	}
	path := dir.Token().path
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}

	write := func(text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if write("one-token-for-the-fleet\r\n"); issue(false) != "one-token-for-the-fleet" {
		t.Error("a token written by hand is not used")
	}
	for _, weak := range []string{"", "admin\n", "two words make no token"} {
		write(weak)
		if _, err := dir.Token().Issue(false); err == nil || !strings.Contains(err.Error(), "--new") {
			t.Errorf("%q: %v", weak, err)
		}
	}
	issue(true)
}
