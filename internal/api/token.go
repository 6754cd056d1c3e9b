package api

import (
	"context"
	"crypto/subtle"
	"log/slog"
	"net/http"
	"strings"

	"github.com/brd-mesh/brd/internal/stats"
)

// TokenKeeper holds the token that a client of the HTTP listener needs for changes.
type TokenKeeper interface {
	// Read returns "" while there is none.
	Read() (string, error)
	// Issue makes one if there is none, or if a fresh one is wanted.
	Issue(fresh bool) (string, error)
}

// Token is the answer of the routes under /brd/v1/token, which only the control socket has.
type Token struct {
	Token string `json:"token"`
}

// WithToken adds those routes to a handler's.
func WithToken(others http.Handler, keeper TokenKeeper) http.Handler {
	mux := extend(others)
	for route, fresh := range map[string]bool{"token": false, "token/new": true} {
		mux.HandleFunc("POST "+basePath+route, ownerOnly(func(w http.ResponseWriter, _ *http.Request) {
			if token, err := keeper.Issue(fresh); err != nil {
				Refuse(w, http.StatusConflict, err.Error())
			} else {
				Answer(w, Token{token})
			}
		}))
	}
	return mux
}

// Token returns the token, or with fresh a new one that ends the old.
func (c Client) Token(ctx context.Context, fresh bool) (Token, error) {
	route := "token"
	if fresh {
		route += "/new"
	}
	return call[Token](ctx, c, http.MethodPost, route, "", nil)
}

// RequireToken passes on, as the owner's, the requests that bear the token (RFC 6750, section 2.1).
func RequireToken(next http.Handler, keeper TokenKeeper, counters *stats.Set, log *slog.Logger) http.Handler {
	refused := counters.Counter("http_wrong_token")
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, offered, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		token, err := keeper.Read()
		cause := "this needs the token; `sudo brd token` prints it"
		switch {
		case !strings.EqualFold(scheme, "Bearer"):
		case err != nil:
			log.Warn("cannot check a token", "cause", err)
			cause = "brd cannot read its token; `sudo brd token` tells why"
		case token == "" || subtle.ConstantTimeCompare([]byte(strings.TrimSpace(offered)), []byte(token)) != 1:
			refused.Inc()
			log.Warn("refused a wrong token", "from", r.RemoteAddr)
			cause = "the token is wrong; `sudo brd token` prints the right one"
		default:
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), ownerKey{}, true)))
			return
		}
		w.Header().Set("WWW-Authenticate", `Bearer realm="brd"`)
		Refuse(w, http.StatusUnauthorized, cause)
	})
}
