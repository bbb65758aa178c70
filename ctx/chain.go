package ctx

import (
	"context"

	"github.com/pollmux/pollmux/internal/dispatch"
)

// ErrBusy is the Error of a message whose handler was skipped because it has been
// blocking, and the router is at its bound on blocked handlers.
var ErrBusy = dispatch.ErrBusy

// Next runs the next handler that matches the message, and returns when it has.
// A handler that does not call Next ends the chain. Next does nothing when called
// a second time, when Error is set, or after the server has closed the connection.
//
// Next may be called from another goroutine before the handler returns. If the
// handler then returns first, the rest of the chain goes on as if detached, and
// keeps the message's bytes. Use [Context.NextWith] for that, so that the two
// goroutines share nothing unsafely.
//
// A call that begins after the handler has returned does nothing, and is logged.
func (c *Context) Next() { c.core().Next() }

// NextWith is Next, but the later handlers get a Context with the Deadline, Done,
// Err and Value of ctx, which should be derived from c. c stays as it was, and gets
// their Error.
func (c *Context) NextWith(ctx context.Context) { c.core().NextWith(ctx) }

// ErrorCode returns the code of the error that the client gets if the chain ends
// now, or "" if nothing is wrong. It is for middleware, after Next has returned.
func (c *Context) ErrorCode() string { return c.core().ErrorCode() }
