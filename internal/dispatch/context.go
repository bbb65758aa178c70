// Package dispatch takes a message through a router's handlers: the codec, the routes,
// the chain of middleware, requests and streams, and the reply to an error.
//
// Its Context and Socket are those of package ctx, which converts the pointers and has
// the documentation of the methods that applications call.
package dispatch

import (
	"errors"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/pattern"
)

// ErrContextFreed is returned by Unmarshal after the handler has returned.
var ErrContextFreed = errors.New("context cannot be used after handler returns - handlers must block until all operations complete")

// Context is one message on its way through the handlers. It is never reused.
type Context struct {
	// Error stops the chain when set. A panic sets it too.
	Error error
	// ErrorStack is the stack of the panic that set Error, if one did.
	ErrorStack string

	// Each message allocates a Context, and each 16 bytes more cost 2% of a fast one.
	socket *Socket
	// job is recycled, perhaps for another client. Apart from its mutex, it may be reached in
	// three ways only: by a call that counts as live; through pin, which keeps it from being
	// used again; and to get at the borrowed bytes, if they are not yet freed.
	job     *job
	details atomic.Pointer[details]
	shared  atomic.Uint64 // a state
}

// Path returns the message's path.
func (c *Context) Path() string {
	mu := c.lockRoute()
	path := c.read().path
	unlock(mu)
	return path
}

// FillParams adds the parameters of the route that matched last. It is kept out of line
// so that ctx's Params is inlined, and its map can stay on the caller's stack.
//
//go:noinline
func (c *Context) FillParams(params pattern.Params) {
	d, mu := c.read(), c.lockRoute()
	match, path := d.match, d.path
	if matched := d.readRare().matched; matched != nil {
		path = *matched
	}
	unlock(mu)
	if match != nil {
		pattern.Fill(match, path, params)
	}
}

// Pattern returns the pattern of the Bind that matched, or "".
func (c *Context) Pattern() string {
	defer unlock(c.lockRoute())
	if p := c.read().bound; p != nil {
		return p.String()
	}
	return ""
}

// MessageID returns the id that the client gave the message, or else a UUID.
func (c *Context) MessageID() string {
	if _, id := c.encodingAndID(); id.Text != "" {
		return id.Text
	}
	number := &c.rare().number
	if number.Load() == 0 {
		number.CompareAndSwap(0, serials.Add(1))
	}
	return derivedID(number.Load())
}

// Key returns the envelope's key, or "".
func (c *Context) Key() string { return c.notes().key }

// Data returns the message's borrowed bytes, or nil once they are freed.
func (c *Context) Data() []byte {
	if s := c.state(); s&(freed|forked) == 0 {
		return c.job.data
	} else if s&freed != 0 {
		return nil
	}
	mu := c.lock()
	data := c.job.data
	unlock(mu)
	return data
}

// Set stores a value for the later handlers of this message.
func (c *Context) Set(key string, value any) {
	rare := c.rare()
	rare.mu.Lock()
	defer rare.mu.Unlock()
	if rare.values == nil {
		rare.values = map[string]any{}
	}
	rare.values[key] = value
}

// Get returns a value stored with Set.
func (c *Context) Get(key string) (value any, ok bool) {
	if rare := c.read().rare.Load(); rare != nil {
		rare.mu.Lock()
		defer rare.mu.Unlock()
		value, ok = rare.values[key]
	}
	return value, ok
}

// Delete removes a value stored with Set.
func (c *Context) Delete(key string) {
	if rare := c.read().rare.Load(); rare != nil {
		rare.mu.Lock()
		defer rare.mu.Unlock()
		delete(rare.values, key)
	}
}

// Socket returns the message's connection.
func (c *Context) Socket() *Socket { return c.socket }

// Close closes the connection. In a close hook it restates the status.
func (c *Context) Close(code int, reason string) {
	if c.has(closeHook) {
		c.socket.conn.Restate(code, reason)
	} else {
		c.socket.Close(code, reason)
	}
}
