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
package router

import (
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/bridge"
	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/internal/wsconn"
	"github.com/pollmux/pollmux/netpoll"
)

// core is what package ctx does for the router alone.
var core = bridge.ForRouter[*Context, *Socket, SessionFunc]()

type endpoint = bridge.Endpoint[*Context, *Socket, SessionFunc]

// Router upgrades HTTP requests and routes the messages of their connections. It is
// safe for concurrent use, and routes may be added while it serves. The zero
// Router is the same as one from New without options.
type Router struct {
	setUp    sync.Once
	endpoint endpoint
	settings atomic.Pointer[settings.Settings] // replaced under mu
	group    atomic.Pointer[wsconn.Group]      // set under mu, at the first connection

	mu          sync.Mutex // guards the rest
	pool        *netpoll.Pool
	stopped     chan struct{} // made by Shutdown, closed when all has ended
	descriptors []*RouteDescriptor
	bindings    []binding
	declared    Declarations

	parents        atomic.Pointer[[]*Router] // those that it is mounted in; replaced under mu
	fallbackLogged atomic.Bool
	refused        atomic.Uint64 // handshakes
}

// New returns a Router. It panics, naming the option, if one has an invalid value.
// Nothing is started until the first connection.
func New(options ...Option) *Router {
	r := new(Router)
	r.setUp.Do(func() { r.apply(options) })
	return r
}

func (r *Router) apply(options []Option) {
	s := settings.Default()
	for _, option := range options {
		option(&s)
	}
	r.settings.Store(&s)
	r.endpoint = core.NewEndpoint(&s)
}

// ready sets up a zero Router. Every exported method goes through it first.
func (r *Router) ready() endpoint {
	r.setUp.Do(func() { r.apply(nil) })
	return r.endpoint
}
