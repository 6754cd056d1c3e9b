package otbrapi

import (
	cryptorand "crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"

	"github.com/brd-mesh/brd/internal/dataset"
)

// A Thread leader brings the delay of a change within these bounds.
const (
	minDelay    = 30 * time.Second
	minKeyDelay = 5 * time.Minute
	maxDelay    = 72 * time.Hour
)

// isPlain reports whether a header asks for hex TLVs in place of JSON.
func (r request) isPlain(header string) bool {
	return strings.HasPrefix(strings.ToLower(r.Header.Get(header)), "text/plain")
}

func getActive(r request) answer {
	return show(r, r.Datasets.Active, showActive(r.Datasets.Active))
}

func getPending(r request) answer {
	return show(r, r.Datasets.Pending, showPending(r.Datasets.Pending))
}

func show(r request, d dataset.Dataset, asJSON any) answer {
	switch {
	case d.IsZero():
		return answer{status: http.StatusNoContent}
	case r.isPlain("Accept"):
		return answer{http.StatusOK, plainText(d.Hex())}
	default:
		return answer{http.StatusOK, asJSON}
	}
}

// putActive takes what the body lacks from the dataset that the router has, or else from a random one.
func (s *server) putActive(r request) answer {
	base, success := r.Datasets.Active, http.StatusOK
	if base.IsZero() {
		var seed [32]byte
		_, _ = cryptorand.Read(seed[:]) // documented never to fail
		base, success = dataset.Random(rand.New(rand.NewChaCha8(seed))), http.StatusCreated
	}
	merge := mergeJSON
	if r.isPlain("Content-Type") {
		merge = mergeTLVs
	}
	active, err := merge(base, r.body)
	if err == nil {
		err = active.CheckActive()
	}
	if err != nil {
		return failure(http.StatusBadRequest, err)
	}
	return verdict(success, s.Router.SetActive(active))
}

// mergeTLVs keeps a complete dataset as it is, because Home Assistant compares it with its own copy.
func mergeTLVs(base dataset.Dataset, text []byte) (dataset.Dataset, error) {
	d, err := dataset.ParseHex(string(text))
	if err != nil || d.CheckComplete() == nil {
		return d, err
	}
	d = base.Merge(d)
	return d, d.Check()
}

// putPending leaves the pending timestamp to the router, which knows one that the leader takes.
func (s *server) putPending(r request) answer {
	active := r.Datasets.Active
	next, err := r.readPending()
	switch {
	case err != nil:
		return failure(http.StatusBadRequest, err)
	case !r.Datasets.Pending.IsZero() && r.Header.Get("If-None-Match") == "*":
		return failure(http.StatusPreconditionFailed, errors.New("another change is pending"))
	}
	delay := min(max(next.Delay(), minDelay), maxDelay)
	if next.NetworkKey() != active.NetworkKey() {
		delay = max(delay, minKeyDelay)
	}
	next = next.Without(dataset.PendingTimestamp, dataset.DelayTimer)
	if r.Datasets.Pending.IsZero() && !active.IsZero() && next.Without(dataset.ActiveTimestamp).Equal(active.Without(dataset.ActiveTimestamp)) {
		return answer{status: http.StatusOK} // the network has these settings already
	}
	return verdict(http.StatusCreated, s.Router.Change(r.Context(), next, delay))
}

// readPending returns the active dataset with the body's changes, and its delay.
func (r request) readPending() (next dataset.Dataset, err error) {
	if r.isPlain("Content-Type") {
		next, err = mergeTLVs(r.Datasets.Active, r.body)
	} else {
		next, err = mergePendingJSON(r.Datasets.Active, r.body)
	}
	if err == nil && !next.Has(dataset.DelayTimer) {
		err = fmt.Errorf("%v: missing from the pending dataset", dataset.DelayTimer)
	}
	return next, err
}

func mergePendingJSON(base dataset.Dataset, body []byte) (next dataset.Dataset, err error) {
	var j pendingJSON
	var tlvs string
	switch err = decode(body, &j); {
	case err != nil:
	case j.ActiveDataset == nil:
		err = errors.New("ActiveDataset: missing from the pending dataset")
	case json.Unmarshal(j.ActiveDataset, &tlvs) == nil:
		next, err = mergeTLVs(base, []byte(tlvs))
	default:
		next, err = mergeJSON(base, j.ActiveDataset)
	}
	if j.Delay != nil {
		next = next.WithDelay(time.Duration(*j.Delay) * time.Millisecond)
	}
	return next, err
}
