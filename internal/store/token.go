package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

const shortestToken = 16

// Token is the secret that lets an HTTP client change something. Its file is plain text, so that one
// token can be given to a whole fleet. Any goroutine may use it.
type Token struct {
	path string
	mu   sync.Mutex
}

// Token returns the folder's token, whose file need not exist.
func (d *Dir) Token() *Token { return &Token{path: filepath.Join(d.path, "token")} }

// Read returns "" while there is no token.
func (t *Token) Read() (string, error) {
	data, err := os.ReadFile(t.path)
	text := strings.TrimSpace(string(data))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "", nil
	case err != nil:
		return "", fmt.Errorf("cannot read the token: %w", err)
	case len(text) < shortestToken || strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", fmt.Errorf("%s must hold one word of at least %d ASCII characters; `brd token --new` replaces it", t.path, shortestToken)
	}
	return text, nil
}

// Issue returns the token. It makes one if there is none, or if a fresh one is wanted.
func (t *Token) Issue(fresh bool) (string, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !fresh {
		if text, err := t.Read(); text != "" || err != nil {
			return text, err
		}
	}
	text := rand.Text()
	if err := WriteWhole(t.path, t.path+temporarySuffix, []byte(text+"\n")); err != nil {
		return "", fmt.Errorf("cannot store the token: %w", err)
	}
	return text, nil
}
