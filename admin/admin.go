// Package admin serves an HTTP API and a live page for a router, and for all nodes
// that share its broker. Programs in any language can publish through it, remove and
// disconnect members, and list rooms, presence and counters. docs/admin.md has the
// requests.
package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/server"
	"github.com/pollmux/pollmux/router"
)

// Handler returns the API and its page. Mount it under any prefix with
// [http.StripPrefix]. Every request that allow refuses gets 403; one that it lets
// through can reach every room. Handler panics if allow is nil.
func Handler(ws *router.Router, allow func(*http.Request) bool) http.Handler {
	if ws == nil || allow == nil {
		panic("admin.Handler: the router or allow is nil; allow says who may use the API")
	}
	server.Of(ws).OfferStats(func() any { return ws.Stats() }) // a zero Router has not
	server.Of(ws).Hub().Node().Start()
	return &handler{ws: ws, allow: allow}
}

type handler struct {
	ws      *router.Router
	allow   func(*http.Request) bool
	origins http.CrossOriginProtection
}

// answer is the body of a response. Beside an error, it has what could be done or found.
type answer map[string]any

type route struct {
	method string
	serve  func(*handler, *http.Request) (answer, error)
}

var routes = map[string]route{
	"":           {method: http.MethodGet}, // the page
	"rooms":      {http.MethodGet, (*handler).rooms},
	"presence":   {http.MethodGet, (*handler).presence},
	"stats":      {http.MethodGet, (*handler).stats},
	"publish":    {http.MethodPost, (*handler).publish},
	"remove":     {http.MethodPost, (*handler).remove},
	"disconnect": {http.MethodPost, (*handler).disconnect},
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	switch to, err := h.admit(w, r); {
	case err != nil:
		respond(w, nil, err)
	case to.serve == nil:
		servePage(w)
	default:
		body, err := to.serve(h, r)
		respond(w, body, err)
	}
}

func (h *handler) admit(w http.ResponseWriter, r *http.Request) (route, error) {
	to, found := routes[strings.Trim(r.URL.Path, "/")]
	switch {
	case !h.allow(r):
		return to, refuse(http.StatusForbidden, "forbidden", "this request is not allowed")
	case !found:
		return to, refuse(http.StatusNotFound, "not_found", "there is no %q here: the API has /publish, /remove, /disconnect, "+
			"/rooms, /presence and /stats, below a prefix that http.StripPrefix must remove", shorten(r.URL.Path))
	case r.Method != to.method && (r.Method != http.MethodHead || to.method != http.MethodGet):
		w.Header().Set("Allow", to.method)
		return to, refuse(http.StatusMethodNotAllowed, "bad_method", "this path takes %s", to.method)
	}
	if err := h.origins.Check(r); err != nil {
		return to, refuse(http.StatusForbidden, "cross_origin", "a page of another origin may not write: %v", err)
	}
	return to, nil
}

// failure is an error with its status and code.
type failure struct {
	status        int
	code, message string
}

func (f *failure) Error() string { return f.message }

func refuse(status int, code, format string, args ...any) *failure {
	return &failure{status, code, fmt.Sprintf(format, args...)}
}

func badRequest(format string, args ...any) *failure {
	return refuse(http.StatusBadRequest, "bad_request", format, args...)
}

// classify says whose fault an error is. What the caller could not have caused is the broker's, or a node's.
func classify(err error) *failure {
	f := failure{http.StatusServiceUnavailable, "unavailable", err.Error()}
	if known, ok := errors.AsType[*failure](err); ok {
		f.status, f.code = known.status, known.code
	} else if errors.Is(err, router.ErrNotKept) {
		f.status, f.code = http.StatusBadRequest, "not_kept"
	} else if errors.Is(err, router.ErrRoomName) {
		f.status, f.code = http.StatusBadRequest, "bad_request"
	} else if rooms.IsEncodingError(err) {
		f.status, f.code = http.StatusUnprocessableEntity, "bad_data"
	}
	return &f
}

func respond(w http.ResponseWriter, body answer, err error) {
	if body == nil {
		body = answer{}
	}
	w.Header().Set("Content-Type", "application/json")
	if err != nil {
		f := classify(err)
		body["error"], body["code"] = f.message, f.code
		w.WriteHeader(f.status)
	}
	_ = json.NewEncoder(w).Encode(body) // a client that has left needs no answer
}

// shorten bounds a caller's text that an error repeats.
func shorten(text string) string {
	const longest = 64
	if len(text) > longest {
		return strings.ToValidUTF8(text[:longest], "") + "…"
	}
	return text
}
