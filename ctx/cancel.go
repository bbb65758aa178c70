package ctx

import (
	"context"
	"time"

	"github.com/pollmux/pollmux/internal/wsconn"
)

var _ context.Context = (*Context)(nil)

// Deadline returns the deadline that middleware set with NextWith, if any.
func (c *Context) Deadline() (time.Time, bool) {
	if s := c.scope(); s != nil {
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
	if s := c.scope(); s != nil {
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

// scope returns c's own context, or nil if it has not needed one.
func (c *Context) scope() *wsconn.Scope {
	if d := c.details.Load(); d != nil {
		return d.readRare().scope.Load()
	}
	return nil
}

func (c *Context) needScope() *wsconn.Scope {
	if c.scope() == nil {
		c.edit().editRare().scope.CompareAndSwap(nil, c.messageScope())
	}
	return c.scope()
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
	all := new(struct {
		context Context
		details details
		rare    rareDetails
		scope   wsconn.Scope
	})
	all.scope.Context, all.rare.origin = ctx, c.origin()
	all.rare.scope.Store(&all.scope)
	all.details.rare.Store(&all.rare)
	inner := &all.context
	inner.socket, inner.job = c.socket, c.job
	inner.details.Store(&all.details)
	inner.shared.Store(uint64(derived))
	return inner
}
