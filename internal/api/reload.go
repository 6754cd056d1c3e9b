package api

import (
	"context"
	"net/http"
)

// Reload is the outcome of reading the configuration again.
type Reload struct {
	// Error says why the file was refused. Nothing has changed then.
	Error string `json:"error,omitempty"`
	// These name networks.
	Started   []string `json:"started,omitempty"`
	Restarted []string `json:"restarted,omitempty"`
	Stopped   []string `json:"stopped,omitempty"`
	// NeedsRestart names the keys whose old values stay in force.
	NeedsRestart []string `json:"needs_restart,omitempty"`
	// Ignored tells of changes that a restart would not apply either.
	Ignored []string `json:"ignored,omitempty"`
}

// WithReload adds POST /brd/v1/reload, for the owner alone, to the routes of a handler.
func WithReload(others http.Handler, reload func(context.Context) (Reload, error)) http.Handler {
	mux := extend(others)
	mux.HandleFunc("POST "+basePath+"reload", ownerOnly(func(w http.ResponseWriter, r *http.Request) {
		switch outcome, err := reload(r.Context()); {
		case err != nil:
			Refuse(w, http.StatusServiceUnavailable, err.Error())
		case outcome.Error != "":
			Refuse(w, http.StatusConflict, outcome.Error+"\nThe daemon goes on with its old configuration.")
		default:
			Answer(w, outcome)
		}
	}))
	return mux
}

// Reload has the daemon read its configuration again. A file that it refuses is an error.
func (c Client) Reload(ctx context.Context) (Reload, error) {
	return call[Reload](ctx, c, http.MethodPost, "reload", "", nil)
}
