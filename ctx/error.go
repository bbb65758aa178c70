package ctx

import (
	"errors"
	"fmt"

	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/protocol"
)

// Error is an answer that tells the client what went wrong. As a Context's Error,
// also when wrapped, it is sent as
//
//	{"id":…,"code":"not_found","data":{"error":"no such item"}}
//
// and logged at debug level only. The router's own errors have codes too, such as
// router.CodeNoRoute.
type Error struct {
	Code, Message string
	Fields        map[string]string // field name to problem

	cause error
}

// Errorf returns an Error with a formatted Message. It wraps the operands of %w,
// whose text the client then sees too.
func Errorf(code, format string, args ...any) *Error {
	cause := fmt.Errorf(format, args...)
	return &Error{Code: code, Message: cause.Error(), cause: cause}
}

// Error returns the Message, or the Code if there is none.
func (e *Error) Error() string {
	if e.Message == "" {
		return e.Code
	}
	return e.Message
}

// Unwrap leads to what Errorf wrapped.
func (e *Error) Unwrap() error { return e.cause }

func init() {
	dispatch.FindAnswer = func(err error) *protocol.Error {
		if e, ok := errors.AsType[*Error](err); ok {
			return e.answer()
		}
		own, _ := errors.AsType[*protocol.Error](err)
		return own
	}
}

func (e *Error) answer() *protocol.Error {
	return &protocol.Error{Code: e.Code, Message: e.Error(), Fields: e.Fields}
}
