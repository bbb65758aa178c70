package ctx

import (
	"context"
	"time"
)

var _ context.Context = (*Context)(nil)

// Deadline returns the deadline that middleware set with NextWith, if any.
func (c *Context) Deadline() (time.Time, bool) { return c.core().Deadline() }

// Done returns a channel that is closed when the connection closes, when a shutdown
// has waited long enough for this handler, or when the context of a NextWith ends.
// It is not closed when the handler returns.
//
// After a client's close it stays open until that client's messages have been
// handled, or have made no progress for 100 ms.
func (c *Context) Done() <-chan struct{} { return c.core().Done() }

// Err returns nil until Done is closed, and then why. Under compat/velaros it
// returns Error first, if that is set.
func (c *Context) Err() error { return c.core().Err() }

// Value returns a value from the context of a NextWith, or else [Socket.Value].
// What Set and router.Value store is not here: see [Context.Get] and [Context.GetFromSocket].
func (c *Context) Value(key any) any { return c.core().Value(key) }

// Detach says that the handler will run for long, as a subscription does. The
// connection's later messages start now, under WithOrdered too, and a shutdown
// cancels the handler at once. In a hook it changes neither.
func (c *Context) Detach() { c.core().Detach() }
