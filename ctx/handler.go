package ctx

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"

	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/placement"
	"github.com/pollmux/pollmux/internal/route"
	"github.com/pollmux/pollmux/internal/settings"
)

// Handler handles a message. Wherever a handler is registered it may be a
// Handler, a HandlerFunc or a func(*Context).
type Handler interface{ Handle(c *Context) }

// HandlerFunc is a handler in the form of a function.
type HandlerFunc func(c *Context)

// OpenHandler is an open hook. Registering one with Use or Bind also adds it to UseOpen.
type OpenHandler interface{ HandleOpen(c *Context) }

// CloseHandler is a close hook. Registering one with Use or Bind also adds it to UseClose.
type CloseHandler interface{ HandleClose(c *Context) }

// steps panics if there are no handlers, or one is not a handler.
func steps(handlers []any) []step {
	if len(handlers) == 0 {
		panic("no handlers provided")
	}
	result := make([]step, len(handlers))
	for i, handler := range handlers {
		var run func(*Context)
		switch handler := handler.(type) {
		case func(*Context):
			run = handler
		case HandlerFunc:
			run = handler
		case Handler:
			run = handler.Handle
		}
		if run == nil {
			panic(fmt.Sprintf("invalid handler type. Must be Handler, HandlerFunc, or func(*Context). Got: %T", handler))
		}
		result[i].Action = action{handle: run, codec: builtInEncoding(run)}
		result[i].Profile = new(placement.Profile)
	}
	return result
}

// detached is the endpoint of sockets that have no connection.
var detached = newEndpoint(&settings.Settings{Behaviour: settings.Behaviour{Velaros: true}})

// NewSocket returns a Socket without a connection, for testing middleware.
// Sending on it fails.
func NewSocket(headers http.Header) *Socket {
	facts := handshake.Pack(&http.Request{Header: headers}, "")
	s := &Socket{endpoint: detached, facts: facts, serial: serials.Add(1)}
	s.negotiate(slices.Collect(handshake.Tokens(headers, handshake.ProtocolHeader)), "")
	return s
}

// NewContext returns a Context for testing middleware. Its Next runs the given
// handlers, whatever the path. socket and message may be nil.
func NewContext(socket *Socket, message *InboundMessage, handlers ...any) *Context {
	if socket == nil {
		socket = NewSocket(nil)
	}
	var routes route.List[action]
	if len(handlers) > 0 {
		routes.Add(&route.Route[action]{Steps: steps(handlers)})
	}
	if message == nil {
		message = new(InboundMessage)
	}
	c := standalone(socket, &details{id: cmp.Or(message.ID, formatUUID(randomBytes())), path: message.Path}, message.Data, message.Data)
	c.job.table = routes.Table()
	return c
}
