package routertest

import (
	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/router"
)

// NewContext returns the Context of a text message, for a unit test of middleware. Its Next
// runs the handlers in order, whatever the path, as a router without options would. Begin
// them with a codec if the message is an envelope.
//
// It has no connection, so sending fails with router.ErrClosed. To see replies, use [Dial].
func NewContext(message string, handlers ...any) *router.Context {
	actions := make([]dispatch.Action, len(handlers))
	for i, handler := range handlers {
		run := dispatch.FuncOf[router.Context, router.HandlerFunc](handler, func(c *router.Context, err error) { c.Error = err })
		actions[i].Handle = func(c *dispatch.Context) { run((*router.Context)(c)) }
	}
	socket := dispatch.NewSocket(nil, new(settings.Default()))
	return (*router.Context)(dispatch.NewContext(socket, "", "", []byte(message), actions))
}
