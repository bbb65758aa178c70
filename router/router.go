// Package router serves WebSocket connections from a small pool of event loops,
// and routes their messages to handlers by path.
//
// A [Router] is an http.Handler: mount it in any HTTP router. After the
// handshake the connection leaves net/http, and costs no goroutine while idle.
// Handlers run on the loop and may block; one that does is moved aside.
//
// Begin with [New], add a codec and middleware with [Router.Use], and routes with
// [Router.Bind]. A handler gets a [Context], or its input alone through [Typed] or
// [Stream]. [Router.Upgrade] accepts a client inside an HTTP handler,
// [Router.Publish] reaches a room, and [Router.Shutdown] ends it all.
//
// Context and Socket are types of package ctx, which has their methods: see
// [ctx.Context.Reply], or run `go doc ctx.Context.Reply`.
package router

import (
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/server"
	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/internal/transport/session"
)

// Router upgrades HTTP requests and routes the messages of their connections. It is
// safe for concurrent use, and routes may be added while it serves. The zero
// Router is the same as one from New without options.
type Router struct {
	core                //nolint:unused // server.Of reaches it
	held session.Holder // event streams that stay with net/http

	mu          sync.Mutex // guards the rest
	descriptors []*RouteDescriptor
	bindings    []binding
	declared    Declarations

	parents atomic.Pointer[[]*Router] // those that it is mounted in; replaced under mu
}

type core = server.Holder //nolint:unused // embedded in Router

// New returns a Router. It panics, naming the option, if one has an invalid value.
// Nothing is started until the first connection.
func New(options ...Option) *Router {
	r := new(Router)
	server.Of(r, func(s *settings.Settings) {
		for _, option := range options {
			option(s)
		}
	}).OfferStats(func() any { return r.Stats() })
	return r
}

// ready sets up a zero Router. Every exported method goes through it first.
func (r *Router) ready() *server.Server { return server.Of(r) }
