package api

import (
	"context"
	"net/http"
)

// Repaired names the network whose repair has begun.
type Repaired struct {
	Network string `json:"network"`
}

func repairRoute(c Controller) http.HandlerFunc {
	return refusing(func(w http.ResponseWriter, r *http.Request) error {
		network, err := pickOne(c.NetworkNames(), wantedNetwork(r))
		if err == nil {
			err = c.Repair(network)
		}
		if err == nil {
			Answer(w, Repaired{network})
		}
		return err
	})
}

// Repair starts a global repair of an RPL network.
func (c Client) Repair(ctx context.Context, network string) (Repaired, error) {
	return call[Repaired](ctx, c, http.MethodPost, "repair", network, nil)
}
