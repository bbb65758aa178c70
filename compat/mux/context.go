package mux

import (
	"context"
	"net/http"
)

// matchContext carries the match to handlers. It is never reused, so requests
// may be kept.
type matchContext struct {
	context.Context
	vars   map[string]string
	route  *Route
	router *Router

	autoOptions bool // of the serving router
}

type matchKey struct{}

func (c *matchContext) Value(key any) any {
	switch key.(type) {
	case matchKey, interface{ AsksForRouteVars() }: // the second is a WebSocket router's
		return c
	}
	return c.Context.Value(key)
}

// RouteVars gives a WebSocket router the variables to keep, and where to ask for more.
func (c *matchContext) RouteVars() (vars map[string]string, outer context.Context) {
	return c.vars, c.Context
}

// withMatchContext returns a copy of req with an empty match. The two share one
// allocation, unless a context that is kept would then pin much: a body and its
// parsed form, or a request for as long as its WebSocket lives.
func withMatchContext(req *http.Request, upgrading bool) (*http.Request, *matchContext) {
	if upgrading || req.ContentLength != 0 {
		ctx := &matchContext{Context: req.Context()}
		return req.WithContext(ctx), ctx
	}
	both := new(struct {
		ctx matchContext
		req http.Request
	})
	both.ctx.Context = req.Context()
	both.req = *req.WithContext(&both.ctx)
	return &both.req, &both.ctx
}

var noMatch matchContext

// matchOf returns the innermost match of r, which must not be changed.
func matchOf(r *http.Request) *matchContext {
	if c, ok := r.Context().Value(matchKey{}).(*matchContext); ok {
		return c
	}
	return &noMatch
}

// Vars returns the variables of the route that matched r, or nil if none did.
// The map belongs to this request, and may be changed.
func Vars(r *http.Request) map[string]string { return matchOf(r).vars }

// CurrentRoute returns the route that matched r, or nil. Only the request given
// to middleware and handlers carries it.
func CurrentRoute(r *http.Request) *Route { return matchOf(r).route }

// CurrentRouter returns the router that is serving r, never a subrouter, or nil.
func CurrentRouter(r *http.Request) *Router { return matchOf(r).router }

// SetURLVars returns a copy of r for which Vars returns val. It lets a test call
// a handler without a router.
func SetURLVars(r *http.Request, val map[string]string) *http.Request {
	ctx := *matchOf(r)
	ctx.Context, ctx.vars = r.Context(), val
	return r.WithContext(&ctx)
}
