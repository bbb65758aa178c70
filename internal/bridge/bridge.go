// Package bridge lets the router and the codecs use parts of package ctx that are
// no business of applications, and so are not on its public page.
//
// ctx imports this package, so its types stand here as parameters: C is
// *ctx.Context, K is *ctx.Socket, and S is ctx.SessionFunc.
package bridge

import (
	"net/http"

	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/pattern"
	"github.com/pollmux/pollmux/internal/ratelog"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/schedule"
	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// Endpoint is the part of a router that its sockets share: routes, hooks, codecs and rooms.
type Endpoint[C, K, S any] interface {
	// Add appends a route to the messages or to one of the two kinds of hook.
	Add(kind schedule.Kind, p *pattern.Pattern, bound bool, handlers []any)
	// Mounted records that child's codecs now serve this one's connections too.
	Mounted(child Endpoint[C, K, S])
	// Run passes c, which belongs to another endpoint, through one of the lists.
	Run(kind schedule.Kind, c C)
	// Prepare makes the Socket for an upgrade, and returns the subprotocol to confirm.
	Prepare(r *http.Request, u *settings.Upgrade, serve S) (*wsconn.Conn, wsconn.App, string)
	// Sockets returns the members of a room.
	Sockets(room string) []K
	Hub() *rooms.Hub
	Log() *ratelog.Logger
}

// Router is what package router needs.
type Router[C, K, S any] struct {
	NewEndpoint func(*settings.Settings) Endpoint[C, K, S]
	// Stream runs produce as the stream that answers c, and returns the Error for c.
	Stream func(c C, produce func(c C, send func(item any) error) error) error
}

// Both are set while package ctx is initialised.
var forRouter, forCodecs any

// Provide is called by package ctx.
func Provide[C, K, S any](router Router[C, K, S], codecMiddleware func(*codec.Codec) func(C)) {
	forRouter, forCodecs = router, codecMiddleware
}

// ForRouter returns what package ctx has provided.
func ForRouter[C, K, S any]() Router[C, K, S] { return forRouter.(Router[C, K, S]) }

// CodecMiddleware returns the middleware of a built-in codec.
func CodecMiddleware[C any](format *codec.Codec) func(C) {
	return forCodecs.(func(*codec.Codec) func(C))(format)
}
