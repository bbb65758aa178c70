package dispatch

import (
	"context"
	"time"

	"github.com/pollmux/pollmux/internal/exec"
)

var _ context.Context = (*Context)(nil)

// Deadline returns the deadline that middleware set with NextWith, if any.
func (c *Context) Deadline() (time.Time, bool) {
	if s := c.scope(); s != nil {
		return s.Deadline()
	}
	return time.Time{}, false
}

// Done implements context.Context.
func (c *Context) Done() <-chan struct{} {
	s := c.needScope()
	c.run().CalledDone()
	return s.Done()
}

// Err implements context.Context.
func (c *Context) Err() error {
	if c.socket.endpoint.behaviour.ErrReturnsError && c.Error != nil {
		return c.Error
	}
	return c.needScope().Err()
}

// Value returns a value from the context of a NextWith, or else one kept from the request.
func (c *Context) Value(key any) any {
	if s := c.scope(); s != nil {
		if value := s.Value(key); value != nil {
			return value
		}
	}
	return c.socket.inherited(key)
}

// Detach lets the connection's later messages start now.
func (c *Context) Detach() { c.run().Detach() }

// scope returns c's own context, or nil if it has not needed one.
func (c *Context) scope() *exec.Scope {
	if d := c.details.Load(); d != nil {
		return d.readRare().scope.Load()
	}
	return nil
}

func (c *Context) needScope() *exec.Scope {
	if c.scope() == nil {
		c.rare().scope.CompareAndSwap(nil, c.messageScope())
	}
	return c.scope()
}

// messageScope is the context of the message itself, without that of any NextWith.
func (c *Context) messageScope() *exec.Scope {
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
		scope   exec.Scope
	})
	c.mark(forked)
	all.scope.Context, all.rare.origin = ctx, c.origin()
	all.rare.scope.Store(&all.scope)
	all.details.rare.Store(&all.rare)
	inner := &all.context
	inner.socket, inner.job = c.socket, c.job
	inner.details.Store(&all.details)
	inner.shared.Store(uint64(derived))
	return inner
}
