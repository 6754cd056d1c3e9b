package api

import (
	"context"
	"net/http"
	"strings"
)

// Repaired names the network whose repair has begun.
type Repaired struct {
	Network string `json:"network"`
}

func repairRoute(c Controller) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		picked, err := Pick(c.NetworkNames(), r.URL.Query().Get("network"))
		if err != nil {
			reply(w, http.StatusNotFound, errorBody{err.Error()})
		} else if len(picked) != 1 {
			reply(w, http.StatusBadRequest, errorBody{"choose a network with --network: " + strings.Join(picked, ", ")})
		} else if err := c.Repair(picked[0]); err != nil {
			reply(w, http.StatusConflict, errorBody{err.Error()})
		} else {
			reply(w, http.StatusOK, Repaired{picked[0]})
		}
	}
}

// Repair starts a global repair of an RPL network.
func (c Client) Repair(ctx context.Context, network string) (Repaired, error) {
	return call[Repaired](ctx, c, http.MethodPost, "repair", network, nil)
}
