package config

import (
	"path/filepath"
	"strings"

	"github.com/brd-mesh/brd/internal/yamlfile"
	"github.com/brd-mesh/brd/internal/zep"
	"github.com/brd-mesh/brd/spinel"
)

// Radio says how to reach a network's radio. One of the URLs is set.
type Radio struct {
	// Text is what the user wrote.
	Text   string
	Spinel *spinel.URL
	ZEP    *zep.URL
}

func readRadio(v yamlfile.Value) Radio {
	r := Radio{Text: v.Text()}
	var err error
	switch {
	case r.Text == "":
	case strings.HasPrefix(strings.ToLower(r.Text), "zep:"):
		r.ZEP = new(zep.URL)
		*r.ZEP, err = zep.ParseURL(r.Text)
	default:
		r.Spinel = new(spinel.URL)
		*r.Spinel, err = spinel.ParseURL(r.Text)
	}
	if err != nil {
		v.Errorf("%v", err)
		return Radio{}
	}
	return r
}

// identity is the same for two spellings of one radio. It is empty for a simulated medium, which
// networks may share.
func (r Radio) identity() string {
	if r.Spinel == nil {
		return ""
	}
	location, _, _ := strings.Cut(r.Text, "?")
	if scheme, target, found := strings.Cut(location, "://"); found {
		switch strings.ToLower(scheme) {
		case "spinel+hdlc+forkpty":
			return r.Text // one program makes another radio for other arguments
		case "tcp":
			return strings.ToLower(strings.TrimSuffix(location, "/"))
		}
		location = target
	}
	if device, err := filepath.EvalSymlinks(location); err == nil {
		return device
	}
	return filepath.Clean(location)
}

// Device returns the file that the radio is reached through, or "" for one on a network.
func (r Radio) Device() string {
	if path := r.identity(); filepath.IsAbs(path) {
		return path
	}
	return ""
}
