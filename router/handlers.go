package router

import (
	"context"
	"time"

	"github.com/pollmux/pollmux/ctx"
	"github.com/pollmux/pollmux/internal/protocol"
)

// Error is an answer that tells the client what went wrong, with a Code, a Message
// and, for a form, the Fields at fault. Set it as a Context's Error, or return it
// from a [Typed] or [Stream] handler. The clients reject with its code. See [ctx.Error].
type Error = ctx.Error

// The codes of the router's own error replies, as [ctx.Context.ErrorCode] returns them.
const (
	CodeBadEnvelope = protocol.CodeBadEnvelope // the codec could not read the message
	CodeBadData     = protocol.CodeBadData     // the payload does not fit its type, or Validate refused it
	CodeNoRoute     = protocol.CodeNoRoute
	CodeBusy        = protocol.CodeBusy    // ErrBusy or ErrUnavailable: trying again is safe
	CodeTimeout     = protocol.CodeTimeout // context.DeadlineExceeded
	CodeInternal    = protocol.CodeInternal
)

// Errorf returns an [Error] with a formatted message. errors.Is finds an operand of %w.
func Errorf(code, format string, args ...any) *Error { return ctx.Errorf(code, format, args...) }

// Named gives a value for Send or Publish a path, so that clients can listen for it
// by name. It goes out as {"path":path,"data":v}, with "room" when published. It
// needs a codec.
func Named(path string, v any) any { return protocol.Named{Path: path, Value: v} }

// Timeout returns middleware that gives the later handlers a Context with a deadline
// d from now. It does not interrupt them: they pass the Context to what may wait.
// If that leaves context.DeadlineExceeded as the Error, the client gets the code "timeout".
func Timeout(d time.Duration) func(*Context) {
	positive("Timeout: d", d)
	return func(c *Context) {
		limit, cancel := context.WithTimeout(c, d)
		defer cancel()
		c.NextWith(limit)
	}
}
