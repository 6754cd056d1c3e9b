package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
	"github.com/brd-mesh/brd/internal/joining"
	"github.com/brd-mesh/brd/internal/scan"
	"github.com/brd-mesh/brd/mac"
)

// Commissioner is the daemon as the routes under /brd/v1/commission see it. Its methods take one of
// ThreadNames, and do not wait for the network.
type Commissioner interface {
	NetworkNames() []string
	ThreadNames() []string
	Commissioner(network string) (joining.Report, error)
	AddJoiner(network string, selector joining.Selector, code joining.Code, lifetime time.Duration) error
	RemoveJoiner(network string, selector joining.Selector) error
	AskForEnergy(network string, mask uint32) error
	AskForPAN(network string, pan mac.PANID, mask uint32) error
}

// Commissioning is the answer of those routes. It holds no code.
type Commissioning struct {
	Network string `json:"network"`
	joining.Report
}

// CommissionRequest is the body of those that write. Each reads the fields that it needs.
type CommissionRequest struct {
	Joiner string `json:"joiner,omitempty"`
	Code   string `json:"code,omitempty"`
	// QR is the text of a Thread QR code, in place of those two.
	QR string `json:"qr,omitempty"`
	// LifetimeSeconds of 0 stands for the default, and no Channels for all.
	LifetimeSeconds uint32 `json:"lifetime_s,omitempty"`
	Channels        []int  `json:"channels,omitempty"`
	// PAN is in hex, as in every answer.
	PAN string `json:"pan_id,omitempty"`
}

// The things that can be asked of a commissioner, as the ends of their routes.
const (
	CommissionAdd    = "add"
	CommissionRemove = "remove"
	CommissionEnergy = "energy"
	CommissionPAN    = "pan-id"
)

type commissionAction func(c Commissioner, network string, body CommissionRequest) error

// WithCommissioning adds the commissioner's routes to those of a handler. All are for the owner alone.
func WithCommissioning(others http.Handler, c Commissioner) http.Handler {
	mux := extend(others)
	mux.HandleFunc("GET "+basePath+"commission", commissionRoute(c, nil))
	for name, action := range map[string]commissionAction{
		CommissionAdd: addJoiner, CommissionRemove: removeJoiner, CommissionEnergy: askForEnergy, CommissionPAN: askForPAN,
	} {
		mux.HandleFunc("POST "+basePath+"commission/"+name, commissionRoute(c, func(r *http.Request, network string) error {
			var body CommissionRequest
			if err := readJSON(r.Body, &body); err != nil {
				return badRequest{fmt.Errorf("the body is not the JSON that this route takes: %w", err)}
			}
			return action(c, network, body)
		}))
	}
	return mux
}

func commissionRoute(c Commissioner, action threadAction) http.HandlerFunc {
	return ownerOnly(threadRoute(c, action, func(network string) (Commissioning, error) {
		report, err := c.Commissioner(network)
		return Commissioning{Network: network, Report: report}, err
	}))
}

func (body CommissionRequest) joiner() (joining.Selector, joining.Code, error) {
	if body.QR != "" && body.Joiner+body.Code != "" {
		return joining.Selector{}, joining.Code{}, errors.New("qr holds the joiner and the code; give neither beside it")
	} else if body.QR != "" {
		return joining.ParseQR(body.QR)
	}
	selector, selectorErr := joining.ParseSelector(body.Joiner)
	code, codeErr := joining.ParseCode(body.Code)
	return selector, code, errors.Join(selectorErr, codeErr)
}

func addJoiner(c Commissioner, network string, body CommissionRequest) error {
	selector, code, err := body.joiner()
	lifetime := time.Duration(body.LifetimeSeconds) * time.Second
	switch {
	case err != nil:
		return badRequest{err}
	case lifetime > joining.MaxLifetime:
		return badRequest{fmt.Errorf("an entry lasts at most %v", joining.MaxLifetime)}
	case lifetime == 0:
		lifetime = joining.DefaultLifetime
	}
	return c.AddJoiner(network, selector, code, lifetime)
}

func removeJoiner(c Commissioner, network string, body CommissionRequest) error {
	selector, err := joining.ParseSelector(body.Joiner)
	if err != nil {
		return badRequest{err}
	}
	return c.RemoveJoiner(network, selector)
}

func (body CommissionRequest) channels() (uint32, error) {
	channels, err := scan.Channels(body.Channels)
	switch {
	case err != nil:
		return 0, badRequest{err}
	case len(channels) == 0:
		return dataset.AllChannels, nil
	}
	var mask uint32
	for _, channel := range channels {
		mask |= 1 << channel
	}
	return mask, nil
}

func askForEnergy(c Commissioner, network string, body CommissionRequest) error {
	mask, err := body.channels()
	if err != nil {
		return err
	}
	return c.AskForEnergy(network, mask)
}

func askForPAN(c Commissioner, network string, body CommissionRequest) error {
	mask, err := body.channels()
	if err != nil {
		return err
	}
	pan, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(body.PAN), "0x"), 16, 16)
	if err != nil {
		return badRequest{fmt.Errorf("%q is no PAN ID, which is up to four hex digits, such as 0xabcd", body.PAN)}
	}
	return c.AskForPAN(network, mac.PANID(pan), mask)
}

// Commissioning describes a Thread network's commissioner on this host.
func (c Client) Commissioning(ctx context.Context, network string) (Commissioning, error) {
	return get[Commissioning](ctx, c, "commission", network)
}

// Commission asks something of that commissioner, and does not wait for the network.
func (c Client) Commission(ctx context.Context, network, action string, body CommissionRequest) (Commissioning, error) {
	return call[Commissioning](ctx, c, http.MethodPost, "commission/"+action, network, body)
}
