package ctx

import (
	"context"
	"errors"
	"log/slog"

	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/rooms"
)

// The codes of the router's own errors.
const (
	codeBadEnvelope = "bad_envelope"
	codeBadData     = "bad_data"
	codeNoRoute     = "no_route"
	codeBusy        = "busy"
	codeTimeout     = "timeout"
	codeInternal    = "internal"

	internalText = "internal error"
)

// report tells the client and the log about a message that went wrong, unless a
// handler has dealt with it.
func (c *Context) report() {
	e := c.socket.endpoint
	defer func() {
		if value := recover(); value != nil { // from an error's or a marshaller's code
			e.log.Log(slog.LevelError, "pollmux: reporting an error panicked", slog.Any("panic", value))
		}
	}()
	if c.ErrorStack != "" {
		c.log(slog.LevelError, "pollmux: handler panicked", slog.String("stack", c.ErrorStack))
	}
	if c.has(sent | replied) {
		return
	}
	answer, deliberate := errors.AsType[*Error](c.Error)
	switch {
	case deliberate:
		c.log(slog.LevelDebug, "pollmux: a handler answered with an error", slog.String("code", answer.Code))
	case c.Error != nil:
		answer = c.explainError()
	case c.ErrorStack != "": // a handler has cleared the panic's Error
	case c.foundNoRoute():
		answer = c.explainNoRoute()
	case c.frameType() != 0 && c.read().encoding == nil && c.Path() == "" && c.job.table.HasBound():
		e.warnNoCodec()
	}
	if answer == nil {
		return
	}
	if e.behaviour.Velaros && !deliberate {
		answer.Code = ""
	}
	wanted := e.behaviour.ErrorReplies || deliberate || c.has(streamed)
	told := wanted && c.frameType() != 0 && c.replyError(answer, deliberate) == nil
	if !told && errors.Is(c.Error, ErrBusy) {
		c.CloseWithStatus(StatusTryAgainLater, "the server is busy")
	}
}

// ErrorCode returns the code of the error that the client gets if the chain ends
// now, or "" if nothing is wrong. It is for middleware, after Next has returned.
func (c *Context) ErrorCode() string {
	if answer, _ := errors.AsType[*Error](c.Error); answer != nil {
		return answer.Code
	}
	badData := c.read().readRare().badData
	switch {
	case c.Error == nil:
		if c.foundNoRoute() && !c.has(sent|replied) {
			return c.explainNoRoute().Code
		}
		return ""
	case c.ErrorStack != "":
		return codeInternal
	case c.has(badEnvelope):
		return codeBadEnvelope
	case badData != nil && errors.Is(c.Error, badData):
		return codeBadData
	case errors.Is(c.Error, ErrBusy), errors.Is(c.Error, rooms.ErrUnavailable):
		return codeBusy
	case errors.Is(c.Error, context.DeadlineExceeded):
		return codeTimeout
	}
	return codeInternal
}

// explainError logs an Error that is no *Error, and returns what the client may
// know of it, or nil.
func (c *Context) explainError() *Error {
	if c.ErrorStack != "" {
		return &Error{Code: codeInternal, Message: internalText}
	}
	if errors.Is(c.Error, ErrClosed) && (!c.has(streamed) || c.socket.conn.Closed()) {
		return nil
	}
	answer, private := &Error{Code: c.ErrorCode(), Message: c.Error.Error()}, internalText
	level, line := slog.LevelError, "pollmux: unhandled error"
	switch answer.Code {
	case codeBadEnvelope:
		level, line, private = slog.LevelDebug, "pollmux: bad envelope", answer.Message
	case codeBadData:
		level, line, private = slog.LevelDebug, "pollmux: bad data", "invalid data: "+c.read().readRare().badData.Error()
	case codeBusy:
		private = "server is busy"
	case codeTimeout:
		private = "timed out"
	}
	c.log(level, line)
	if c.socket.endpoint.behaviour.PrivateErrors {
		answer.Message = private
	}
	return answer
}

// ranOutUnbound reports whether the chain ran out without meeting a Bind.
func (c *Context) ranOutUnbound() bool {
	return !c.has(split|freed) && c.job.progress&(ranOut|bound) == ranOut
}

// foundNoRoute leaves out hooks, raw messages and late answers, which get no reply.
func (c *Context) foundNoRoute() bool {
	d := c.read()
	return c.ranOutUnbound() && c.frameType() != 0 && d.encoding != nil && !isRequestID(d.id)
}

func (c *Context) explainNoRoute() *Error {
	switch d := c.read(); {
	case d.readRare().badEvent != "":
		return &Error{Code: codeBadEnvelope, Message: d.readRare().badEvent}
	case d.path == "":
		return &Error{Code: codeNoRoute, Message: "no route: the message has no path"}
	default:
		return &Error{Code: codeNoRoute, Message: "no route for path " + shorten(d.path)}
	}
}

func (c *Context) replyError(answer *Error, deliberate bool) error {
	d := c.read()
	id := codec.ID{Text: d.id, Numeric: c.has(numericID)}
	switch enc := d.encoding; {
	case enc == nil || enc.marshal == nil && enc.codec == nil:
		return errNoMarshaller
	case enc.marshal == nil:
		data := codec.ErrorData{Message: answer.Error(), Fields: answer.Fields}
		return c.sendWith(nil, enc.codec, codec.Header{ID: id, Code: answer.Code}, data)
	case deliberate: // a custom envelope has no place for the code but its data
		data := map[string]any{"error": answer.Error(), "code": answer.Code}
		if len(answer.Fields) > 0 {
			data["fields"] = codec.ErrorData{Fields: answer.Fields}.FieldList()
		}
		return c.send(id, data)
	default:
		return c.send(id, map[string]string{"error": answer.Message})
	}
}

// refuseClient closes a connection whose open hooks have failed.
func (c *Context) refuseClient() {
	if answer, _ := errors.AsType[*Error](c.Error); answer != nil {
		c.CloseWithStatus(StatusPolicyViolation, answer.Error())
	} else {
		c.CloseWithStatus(StatusInternalError, internalText)
	}
}

func (c *Context) log(level slog.Level, message string, more ...slog.Attr) {
	c.socket.endpoint.log.Log(level, message, append([]slog.Attr{
		slog.Any("error", c.Error), slog.String("path", shorten(c.Path())), slog.String("remote", c.RemoteAddr()),
	}, more...)...)
}

// shorten bounds a client's text before it is repeated, cutting between characters.
func shorten(text string) string {
	const limit = 200
	for i := range text {
		if i >= limit {
			return text[:i] + "…"
		}
	}
	return text
}
