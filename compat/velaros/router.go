package velaros

import (
	"context"
	"iter"
	"net/http"
	"sync"
	"time"

	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/router"
)

// Router is a [router.Router] with Velaros's defaults. The zero Router is the
// same as one from NewRouter without options.
type Router struct {
	// Embedding is how another router knows this one for a router when it is
	// mounted. Every exported method is overridden, since the field is nil until
	// Native has been called.
	*native
	setUp sync.Once
}

type native = router.Router

// NewRouter returns a Router that, as Velaros does, admits any origin, reads
// messages of up to 32 KiB, sends no pings, and neither answers nor logs errors.
// The options of package router change that.
func NewRouter(options ...router.Option) *Router {
	r := new(Router)
	r.setUp.Do(func() { r.native = router.New(append([]router.Option{settings.Velaros}, options...)...) })
	return r
}

// Native returns the same router as a *router.Router, for code that takes one.
func (r *Router) Native() *router.Router {
	r.setUp.Do(func() { r.native = router.New(settings.Velaros) })
	return r.native
}

// Use is [router.Router.Use].
func (r *Router) Use(handlers ...any) { r.Native().Use(handlers...) }

// UseOpen is [router.Router.UseOpen].
func (r *Router) UseOpen(handlers ...any) { r.Native().UseOpen(handlers...) }

// UseClose is [router.Router.UseClose].
func (r *Router) UseClose(handlers ...any) { r.Native().UseClose(handlers...) }

// Bind is [router.Router.Bind].
func (r *Router) Bind(path string, handlers ...any) { r.Native().Bind(path, handlers...) }

// PublicBind is [router.Router.PublicBind].
func (r *Router) PublicBind(path string, handlers ...any) { r.Native().PublicBind(path, handlers...) }

// RouteDescriptors is [router.Router.RouteDescriptors].
func (r *Router) RouteDescriptors() []*RouteDescriptor { return r.Native().RouteDescriptors() }

// Lookup is [router.Router.Lookup].
func (r *Router) Lookup(handler any) (*Pattern, bool) { return r.Native().Lookup(handler) }

// Handle is [router.Router.Handle].
func (r *Router) Handle(ctx *Context) { r.Native().Handle(ctx) }

// HandleOpen is [router.Router.HandleOpen].
func (r *Router) HandleOpen(ctx *Context) { r.Native().HandleOpen(ctx) }

// HandleClose is [router.Router.HandleClose].
func (r *Router) HandleClose(ctx *Context) { r.Native().HandleClose(ctx) }

// SetOrigins is [router.Router.SetOrigins], except that an empty list admits all.
func (r *Router) SetOrigins(origins []string) { r.Native().SetOrigins(origins) }

// SetMaxReadMessageSize is [router.Router.SetMaxReadMessageSize].
func (r *Router) SetMaxReadMessageSize(n int64) { r.Native().SetMaxReadMessageSize(n) }

// SetPingInterval is [router.Router.SetPingInterval].
func (r *Router) SetPingInterval(d time.Duration) { r.Native().SetPingInterval(d) }

// SetPingTimeout is [router.Router.SetPingTimeout].
func (r *Router) SetPingTimeout(d time.Duration) { r.Native().SetPingTimeout(d) }

// ServeHTTP upgrades the request. One that asks for no upgrade gets 400.
func (r *Router) ServeHTTP(res http.ResponseWriter, req *http.Request) {
	r.Native().ServeHTTP(res, req)
}

// Upgrade is [router.Router.Upgrade].
func (r *Router) Upgrade(res http.ResponseWriter, req *http.Request, options ...router.UpgradeOption) error {
	return r.Native().Upgrade(res, req, options...)
}

// UpgradeFunc is [router.Router.UpgradeFunc].
func (r *Router) UpgradeFunc(res http.ResponseWriter, req *http.Request, serve router.SessionFunc, options ...router.UpgradeOption) error {
	return r.Native().UpgradeFunc(res, req, serve, options...)
}

// ServeSession is [router.Router.ServeSession].
func (r *Router) ServeSession(res http.ResponseWriter, req *http.Request) bool {
	return r.Native().ServeSession(res, req)
}

// ServeEvents is [router.Router.ServeEvents].
func (r *Router) ServeEvents(res http.ResponseWriter, req *http.Request, rooms []string, options ...router.FollowOption) error {
	return r.Native().ServeEvents(res, req, rooms, options...)
}

// Publish is [router.Router.Publish].
func (r *Router) Publish(room string, data any) error { return r.Native().Publish(room, data) }

// Members is [router.Router.Members].
func (r *Router) Members(room string) int { return r.Native().Members(room) }

// Sockets is [router.Router.Sockets].
func (r *Router) Sockets(room string) iter.Seq[*Socket] { return r.Native().Sockets(room) }

// Disconnect is [router.Router.Disconnect].
func (r *Router) Disconnect(room string, status Status, reason string) error {
	return r.Native().Disconnect(room, status, reason)
}

// Remove is [router.Router.Remove].
func (r *Router) Remove(members, room string) error { return r.Native().Remove(members, room) }

// Rooms is [router.Router.Rooms].
func (r *Router) Rooms(ctx context.Context, prefix string) ([]router.RoomInfo, error) {
	return r.Native().Rooms(ctx, prefix)
}

// Position is [router.Router.Position].
func (r *Router) Position(room string) (string, error) { return r.Native().Position(room) }

// Presence is [router.Router.Presence].
func (r *Router) Presence(room string) ([]router.Present, error) { return r.Native().Presence(room) }

// DeclarePush is [router.Router.DeclarePush].
func (r *Router) DeclarePush(path string, example any) { r.Native().DeclarePush(path, example) }

// DeclareErrors is [router.Router.DeclareErrors].
func (r *Router) DeclareErrors(codes ...string) { r.Native().DeclareErrors(codes...) }

// Declarations is [router.Router.Declarations].
func (r *Router) Declarations() router.Declarations { return r.Native().Declarations() }

// Stats is [router.Router.Stats].
func (r *Router) Stats() router.Stats { return r.Native().Stats() }

// Shutdown is [router.Router.Shutdown].
func (r *Router) Shutdown(ctx context.Context) error { return r.Native().Shutdown(ctx) }
