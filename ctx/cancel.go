package ctx

import (
	"context"
	"time"

	"github.com/pollmux/pollmux/internal/wsconn"
)

var _ context.Context = (*Context)(nil)

// Deadline returns the deadline that middleware set with NextWith, if any.
func (c *Context) Deadline() (time.Time, bool) {
	if s := c.scope.Load(); s != nil {
		return s.Deadline()
	}
	return time.Time{}, false
}

// Done returns a channel that is closed when the connection closes, when a shutdown
// has waited long enough for this handler, or when the context of a NextWith ends.
// It is not closed when the handler returns.
//
// After a client's close it stays open until that client's messages have been
// handled, or have made no progress for 100 ms.
func (c *Context) Done() <-chan struct{} {
	s := c.needScope()
	c.run().MayWait()
	return s.Done()
}

// Err returns nil until Done is closed, and then why. Under compat/velaros it
// returns Error first, if that is set.
func (c *Context) Err() error {
	if c.socket.endpoint.behaviour.Velaros && c.Error != nil {
		return c.Error
	}
	return c.needScope().Err()
}

// Value returns a value from the context of a NextWith, or else [Socket.Value].
func (c *Context) Value(key any) any {
	if s := c.scope.Load(); s != nil {
		if value := s.Value(key); value != nil {
			return value
		}
	}
	return c.socket.stored().inherited[key]
}

// Detach says that the handler will run for long, as a subscription does. The
// connection's later messages start now, under WithOrdered too, and a shutdown
// cancels the handler at once. In a hook it changes neither.
func (c *Context) Detach() { c.run().Detach() }

func (c *Context) needScope() *wsconn.Scope {
	if c.scope.Load() == nil {
		c.scope.CompareAndSwap(nil, c.messageScope())
	}
	return c.scope.Load()
}

// messageScope is the context of the message itself, without that of any NextWith.
func (c *Context) messageScope() *wsconn.Scope {
	if s := c.run().Scope(); s != nil {
		return s
	}
	return c.socket.conn.Scope()
}

// with returns another Context for the same message.
func (c *Context) with(ctx context.Context) *Context {
	all := &struct {
		context Context
		scope   wsconn.Scope
	}{Context{socket: c.socket, message: c.message}, wsconn.Scope{Context: ctx}}
	all.context.scope.Store(&all.scope)
	return &all.context
}
