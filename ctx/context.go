// Package ctx holds what a handler sees: the [Context] of one message and the
// [Socket] of its connection. Package router has aliases for all of it, so most
// programs do not import ctx.
package ctx

import (
	"net/http"

	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/pattern"
)

// ErrContextFreed is returned by Unmarshal after the handler has returned.
var ErrContextFreed = dispatch.ErrContextFreed

// MessageParams holds the parameters of a route by name, as the path spells them.
type MessageParams map[string]string

// Get returns the value of key, or else of a key that differs only in case, or else "".
func (p MessageParams) Get(key string) string { return pattern.Params(p).Get(key) }

// Context is one message on its way through the handlers.
//
// It has two fields:
//
//	Error      error  // stops the chain when set; a panic sets it too
//	ErrorStack string // the stack of the panic that set Error, if one did
//
// It is a [context.Context]: pass it to a query, or derive a timeout from it. Those
// methods, and the send, request, close, room and socket methods, are safe from any
// goroutine, also after the handler has returned: a Context is never reused. The
// rest belongs to the handlers. Strings from a Context are safe to keep.
type Context dispatch.Context

func (c *Context) core() *dispatch.Context { return (*dispatch.Context)(c) }

// Path returns the message's path, which is empty until a codec has set it.
func (c *Context) Path() string { return c.core().Path() }

// Params returns the parameters of the route that matched last, in a new map.
func (c *Context) Params() MessageParams {
	params := make(MessageParams)
	c.core().FillParams(pattern.Params(params))
	return params
}

// Pattern returns the pattern of the Bind that matched, with the prefix of its
// router's mount, or "" if none has. Middleware can ask after Next has returned.
// Unlike Path it is never the client's text, and so suits a metric or a span.
func (c *Context) Pattern() string { return c.core().Pattern() }

// MessageID returns the id that the client gave the message, or else a UUID.
func (c *Context) MessageID() string { return c.core().MessageID() }

// Key returns the envelope's key, which a client keeps across the retries of one request,
// or "". Give it to router.Keyed, and a retry publishes nothing twice.
func (c *Context) Key() string { return c.core().Key() }

// MessageType returns the frame type of the message. In hooks it is MessageText.
func (c *Context) MessageType() MessageType { return max(MessageType(c.core().Type()), MessageText) }

// Data returns the message's bytes, envelope included. They are borrowed: copy
// what must outlive the handler. Afterwards Data returns nil.
func (c *Context) Data() []byte { return c.core().Data() }

// Socket returns the message's connection, which may be kept.
func (c *Context) Socket() *Socket { return (*Socket)(c.core().Socket()) }

// SocketID is [Socket.ID].
func (c *Context) SocketID() string { return c.Socket().ID() }

// Headers is [Socket.Headers].
func (c *Context) Headers() http.Header { return c.Socket().Headers() }

// RemoteAddr is [Socket.RemoteAddr].
func (c *Context) RemoteAddr() string { return c.Socket().RemoteAddr() }

// Close is [Socket.Close].
func (c *Context) Close() { c.Socket().Close() }

// CloseWithStatus is [Socket.CloseWithStatus].
func (c *Context) CloseWithStatus(status Status, reason string) { c.core().Close(int(status), reason) }

// CloseStatus is [Socket.CloseStatus].
func (c *Context) CloseStatus() (Status, string, StatusSource) { return c.Socket().CloseStatus() }
