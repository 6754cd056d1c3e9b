package web

import (
	"embed"
	"io"
	"net/http"
	"path"
)

//go:embed openapi.yaml page
var files embed.FS

// contentTypes stands in for package mime, which would load the host's whole table into memory.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
	".yaml": "application/yaml",
}

// file serves the embedded file of that name.
type file string

func (name file) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	content, err := files.Open(string(name))
	contentType := contentTypes[path.Ext(string(name))]
	if err != nil || contentType == "" {
		http.NotFound(w, r)
		return
	}
	defer content.Close()
	w.Header().Set("Content-Type", contentType)
	_, _ = io.Copy(w, content) // fails only if the client has left
}
