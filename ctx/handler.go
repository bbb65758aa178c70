package ctx

import (
	"net/http"

	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/settings"
)

// Handler handles a message. Wherever a handler is registered it may be a
// Handler, a HandlerFunc, a func(*Context), or a func(*Context) error that sets Error.
type Handler interface{ Handle(c *Context) }

// HandlerFunc is a handler in the form of a function.
type HandlerFunc func(c *Context)

// OpenHandler is an open hook. Registering one with Use or Bind also adds it to UseOpen.
type OpenHandler interface{ HandleOpen(c *Context) }

// CloseHandler is a close hook. Registering one with Use or Bind also adds it to UseClose.
type CloseHandler interface{ HandleClose(c *Context) }

// NewSocket returns a Socket without a connection, for testing middleware that was written
// for compat/velaros. Sending on it fails.
func NewSocket(headers http.Header) *Socket {
	s := settings.Default()
	settings.Velaros(&s)
	s.Logger = nil
	return (*Socket)(dispatch.NewSocket(headers, &s))
}

// NewContext returns a Context for testing middleware, which behaves as under compat/velaros.
// Its Next runs the given handlers, whatever the path. socket and message may be nil.
// For a handler of package router, use routertest.NewContext.
func NewContext(socket *Socket, message *InboundMessage, handlers ...any) *Context {
	if socket == nil {
		socket = NewSocket(nil)
	}
	if message == nil {
		message = new(InboundMessage)
	}
	actions := make([]dispatch.Action, len(handlers))
	for i, handler := range handlers {
		run := dispatch.FuncOf[Context, HandlerFunc](handler, func(c *Context, err error) { c.Error = err })
		actions[i].Handle = func(c *dispatch.Context) { run((*Context)(c)) }
	}
	return (*Context)(dispatch.NewContext(socket.core(), message.ID, message.Path, message.Data, actions))
}
