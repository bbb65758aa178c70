// Package ctx holds what a handler sees: the [Context] of one message and the
// [Socket] of its connection. Package router has aliases for all of it, so most
// programs do not import ctx.
package ctx

import (
	"errors"
	"net/http"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/pattern"
)

// ErrContextFreed is returned by Unmarshal after the handler has returned.
var ErrContextFreed = errors.New("context cannot be used after handler returns - handlers must block until all operations complete")

// MessageParams holds the parameters of a route by name, as the path spells them.
type MessageParams map[string]string

// Get returns the value of key, or else of a key that differs only in case, or else "".
func (p MessageParams) Get(key string) string { return pattern.Params(p).Get(key) }

// Context is one message on its way through the handlers.
//
// It is a [context.Context]: pass it to a query, or derive a timeout from it. Those
// methods, and the send, request, close, room and socket methods, are safe from any
// goroutine, also after the handler has returned: a Context is never reused. The
// rest belongs to the handlers. Strings from a Context are safe to keep.
type Context struct {
	// Error stops the chain when set. A panic sets it too.
	Error error
	// ErrorStack is the stack of the panic that set Error, if one did.
	ErrorStack string

	// Each message allocates a Context, and each 16 bytes more cost 2% of a fast one.
	socket *Socket
	// job is recycled, perhaps for another client, and may be reached in three ways only:
	// from within the chain, by a call that counts as live; through pin, which keeps it
	// from being used again; and to read the borrowed bytes, if they are not yet freed.
	job     *job
	details atomic.Pointer[details]
	shared  atomic.Uint64 // a state
}

// Path returns the message's path, which is empty until a codec has set it.
func (c *Context) Path() string { return c.read().path }

// Params returns the parameters of the route that matched last, in a new map.
func (c *Context) Params() MessageParams {
	params := make(MessageParams)
	c.fillParams(pattern.Params(params))
	return params
}

// fillParams is kept out of line so that Params is inlined, and its map can stay
// on the caller's stack.
//
//go:noinline
func (c *Context) fillParams(params pattern.Params) {
	if d := c.read(); d.readRare().matched != nil {
		pattern.Fill(d.match, *d.readRare().matched, params)
	} else if d.match != nil {
		pattern.Fill(d.match, d.path, params)
	}
}

// Pattern returns the pattern of the Bind that matched, with the prefix of its
// router's mount, or "" if none has. Middleware can ask after Next has returned.
// Unlike Path it is never the client's text, and so suits a metric or a span.
func (c *Context) Pattern() string {
	if p := c.read().bound; p != nil {
		return p.String()
	}
	return ""
}

// MessageID returns the id that the client gave the message, or else a UUID.
func (c *Context) MessageID() string {
	if id := c.read().id; id != "" {
		return id
	}
	number := &c.edit().editRare().number
	if number.Load() == 0 {
		number.CompareAndSwap(0, serials.Add(1))
	}
	return derivedID(number.Load())
}

// MessageType returns the frame type of the message. In hooks it is MessageText.
func (c *Context) MessageType() MessageType { return max(c.frameType(), MessageText) }

// Data returns the message's bytes, envelope included. They are borrowed: copy
// what must outlive the handler. Afterwards Data returns nil.
func (c *Context) Data() []byte {
	if c.has(freed) {
		return nil
	}
	return c.job.data
}

// Set stores a value for the later handlers of this message.
func (c *Context) Set(key string, value any) {
	rare := c.edit().editRare()
	if rare.values == nil {
		rare.values = map[string]any{}
	}
	rare.values[key] = value
}

// Get returns a value stored with Set.
func (c *Context) Get(key string) (any, bool) {
	value, ok := c.read().readRare().values[key]
	return value, ok
}

// MustGet is Get, but panics if there is no value.
func (c *Context) MustGet(key string) any {
	value, ok := c.Get(key)
	if !ok {
		panic("key not found")
	}
	return value
}

// Delete removes a value stored with Set.
func (c *Context) Delete(key string) { delete(c.read().readRare().values, key) }

// Socket returns the message's connection, which may be kept.
func (c *Context) Socket() *Socket { return c.socket }

// SocketID is [Socket.ID].
func (c *Context) SocketID() string { return c.socket.ID() }

// Headers is [Socket.Headers].
func (c *Context) Headers() http.Header { return c.socket.Headers() }

// RemoteAddr is [Socket.RemoteAddr].
func (c *Context) RemoteAddr() string { return c.socket.RemoteAddr() }

// SetOnSocket is [Socket.Set].
func (c *Context) SetOnSocket(key string, value any) { c.socket.Set(key, value) }

// GetFromSocket is [Socket.Get].
func (c *Context) GetFromSocket(key string) (any, bool) { return c.socket.Get(key) }

// MustGetFromSocket is [Socket.MustGet].
func (c *Context) MustGetFromSocket(key string) any { return c.socket.MustGet(key) }

// DeleteFromSocket is [Socket.Delete].
func (c *Context) DeleteFromSocket(key string) { c.socket.Delete(key) }

// Close is [Socket.Close].
func (c *Context) Close() { c.socket.Close() }

// CloseWithStatus is [Socket.CloseWithStatus].
func (c *Context) CloseWithStatus(status Status, reason string) {
	if c.has(closeHook) {
		c.socket.conn.Restate(int(status), reason)
	} else {
		c.socket.CloseWithStatus(status, reason)
	}
}

// CloseStatus is [Socket.CloseStatus].
func (c *Context) CloseStatus() (Status, string, StatusSource) { return c.socket.CloseStatus() }
