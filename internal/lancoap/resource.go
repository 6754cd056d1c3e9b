package lancoap

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/brd-mesh/brd/loop"
)

const (
	discoveryPath = "/.well-known/core"
	// A document is read at most once in freshTime, and kept for keepTime for the requests of its blocks.
	freshTime = time.Second
	keepTime  = 30 * time.Second
)

// Resource is a JSON document that clients may read and observe.
type Resource struct {
	Path string
	// Type is its resource type in discovery.
	Type string
	// Read must not block. Observers hear of every change in its result.
	Read func() []byte
	// Changed, if set, has observers told at once, and not at the next search for changes.
	Changed <-chan struct{}
	// Post, if set, takes POST requests. It must not block, and calls done once, from another goroutine.
	Post func(arguments map[string]string, payload []byte, done func(body []byte, err error))
}

// version is a body with its entity tag, by which a client notices a change between two blocks.
type version struct {
	body []byte
	tag  [8]byte
}

func newVersion(body []byte) version {
	digest := sha256.Sum256(body)
	return version{body, [8]byte(digest[:])}
}

type document struct {
	read    func() []byte
	latest  version
	reads   *loop.Limiter
	release *loop.Timer // runs while there is a latest version
}

func newDocument(l *loop.Loop, read func() []byte) *document {
	d := &document{read: read, reads: l.NewLimiter(freshTime, 1)}
	d.release = l.NewTimer(func() { d.latest = version{} })
	return d
}

func (d *document) current() version {
	if d.reads.Allow() {
		d.refresh()
	}
	return d.latest
}

func (d *document) refresh() {
	d.latest = newVersion(d.read())
	d.release.Reset(keepTime)
}

func (d *document) kept() version {
	if d.release.Running() {
		return d.latest
	}
	return d.current()
}

// links lists the resources that match all queries (RFC 6690, section 4.1).
func links(resources []Resource, queries []string) []byte {
	var list []string
	for _, r := range resources {
		attributes := map[string]string{"href": r.Path, "rt": r.Type, "ct": fmt.Sprint(int(message.AppJSON)), "obs": ""}
		excludes := func(query string) bool {
			name, pattern, _ := strings.Cut(query, "=")
			stem, wildcard := strings.CutSuffix(pattern, "*")
			value, has := attributes[name]
			return !has || value != stem && (!wildcard || !strings.HasPrefix(value, stem))
		}
		if !slices.ContainsFunc(queries, excludes) {
			list = append(list, fmt.Sprintf("<%s>;rt=%q;ct=%s;obs", r.Path, r.Type, attributes["ct"]))
		}
	}
	return []byte(strings.Join(list, ","))
}
