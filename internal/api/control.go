package api

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
)

// Controller is the daemon as the control socket sees it. Any goroutine may call it.
type Controller interface {
	Source
	// Repair starts a global repair of an RPL network.
	Repair(network string) error
	// ThreadNames lists those of the networks that speak Thread. The methods below take one of them.
	ThreadNames() []string
	Datasets(network string) (dataset.Set, error)
	// Join makes this host alone leave for the network of a complete dataset.
	Join(network string, active dataset.Dataset) error
	// Change asks the whole network to take on changes after a delay, and waits for the leader's verdict.
	Change(ctx context.Context, network string, changes dataset.Dataset, delay time.Duration) error
}

// datasetRequest is the body of the routes that write.
type datasetRequest struct {
	TLVs              string `json:"tlvs"`
	DelayMilliseconds uint32 `json:"delay_ms"`
}

// NewControlHandler adds the routes for repairs and datasets to those of NewHandler.
func NewControlHandler(c Controller) http.Handler {
	mux := extend(NewHandler(c))
	mux.HandleFunc("POST "+basePath+"repair", ownerOnly(repairRoute(c)))
	mux.HandleFunc("GET "+basePath+"dataset", datasetRoute(c, false, nil))
	mux.HandleFunc("GET "+basePath+"dataset/secrets", ownerOnly(datasetRoute(c, true, nil)))
	mux.HandleFunc("POST "+basePath+"dataset/join", ownerOnly(datasetRoute(c, false, func(r *http.Request, network string) error {
		active, _, err := readDataset(r, dataset.Dataset.CheckActive)
		if err != nil {
			return badRequest{err}
		}
		return c.Join(network, active)
	})))
	mux.HandleFunc("POST "+basePath+"dataset/change", ownerOnly(datasetRoute(c, false, func(r *http.Request, network string) error {
		changes, delay, err := readDataset(r, dataset.Dataset.CheckNotPending)
		if err != nil {
			return badRequest{err}
		}
		return c.Change(r.Context(), network, changes, delay)
	})))
	return mux
}

func datasetRoute(c Controller, secrets bool, action threadAction) http.HandlerFunc {
	return threadRoute(c, action, func(network string) (Datasets, error) {
		set, err := c.Datasets(network)
		return ShowDatasets(network, set, secrets), err
	})
}

func readDataset(r *http.Request, check func(dataset.Dataset) error) (dataset.Dataset, time.Duration, error) {
	var body datasetRequest
	if err := readJSON(r.Body, &body); err != nil {
		return dataset.Dataset{}, 0, fmt.Errorf(`the body must be {"tlvs": HEX, "delay_ms": NUMBER}: %w`, err)
	}
	d, err := dataset.ParseHex(body.TLVs)
	if err == nil {
		err = check(d)
	}
	return d, time.Duration(body.DelayMilliseconds) * time.Millisecond, err
}

// Datasets returns a Thread network's datasets without their secrets.
func (c Client) Datasets(ctx context.Context, network string) (Datasets, error) {
	return get[Datasets](ctx, c, "dataset", network)
}

// SecretDatasets returns them with their keys and TLVs.
func (c Client) SecretDatasets(ctx context.Context, network string) (Datasets, error) {
	return get[Datasets](ctx, c, "dataset/secrets", network)
}

// Join makes the daemon's host alone leave for the network of a complete dataset.
func (c Client) Join(ctx context.Context, network string, active dataset.Dataset) (Datasets, error) {
	return call[Datasets](ctx, c, http.MethodPost, "dataset/join", network, datasetRequest{TLVs: active.Hex()})
}

// Change makes the whole network take on changes after a delay.
func (c Client) Change(ctx context.Context, network string, changes dataset.Dataset, delay time.Duration) (Datasets, error) {
	body := datasetRequest{TLVs: changes.Hex(), DelayMilliseconds: uint32(min(max(delay.Milliseconds(), 0), math.MaxUint32))}
	return call[Datasets](ctx, c, http.MethodPost, "dataset/change", network, body)
}
