package dispatch

import (
	"context"
	"errors"
	"log/slog"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms"
)

const internalText = "internal error"

// FindAnswer returns what err means a client to be told, or nil. Package ctx sets it: the
// As method of an application's error knows only that package's Error.
var FindAnswer func(err error) *protocol.Error

// report tells the client and the log about a message that went wrong, unless a
// handler has dealt with it.
func (c *Context) report() {
	e := c.socket.endpoint
	defer func() {
		if value := recover(); value != nil { // from an error's or a marshaller's code
			e.log.Log(slog.LevelError, "pollmux: reporting an error panicked", slog.Any("panic", value))
			c.replyAfterPanic()
		}
	}()
	if c.ErrorStack != "" {
		c.log(slog.LevelError, "pollmux: handler panicked", slog.String("stack", c.ErrorStack))
	}
	if c.has(sent) {
		return
	}
	if c.has(replied) {
		c.logAfterReply()
		return
	}
	answer := FindAnswer(c.Error)
	deliberate := answer != nil
	switch {
	case deliberate:
		c.log(slog.LevelDebug, "pollmux: a handler answered with an error", slog.String("code", answer.Code))
	case c.Error != nil:
		answer = c.explainError()
	case c.ErrorStack != "": // a handler has cleared the panic's Error
	case c.foundNoRoute():
		answer = c.explainNoRoute()
	case c.ranOutUnbound() && c.Type() != 0 && c.read().encoding == nil && c.Path() == "" && c.job.table.HasBound():
		e.warnNoCodec()
	}
	if answer == nil {
		return
	}
	if e.behaviour.NoErrorCodes && !deliberate {
		answer.Code = ""
	}
	wanted := e.behaviour.ErrorReplies || deliberate || c.has(streamed)
	told := wanted && c.Type() != 0 && c.replyError(answer, deliberate) == nil
	if !told && errors.Is(c.Error, ErrBusy) {
		c.Close(protocol.TryAgainLater, "the server is busy")
	} else if told && !deliberate && c.metAClose() {
		c.log(slog.LevelError, "pollmux: unhandled error")
	}
}

// logAfterReply logs a fault of the server's that came too late for the client. Streams and
// subscriptions also end with an Error when their client has had enough, which is none.
func (c *Context) logAfterReply() {
	if c.ErrorStack != "" || c.has(streamed) || c.metAClose() || errors.Is(c.Error, context.Canceled) {
		return
	}
	if code := c.ErrorCode(); code == protocol.CodeInternal || code == protocol.CodeTimeout {
		c.log(slog.LevelError, "pollmux: unhandled error after the reply")
	}
}

// replyAfterPanic is report's last try.
func (c *Context) replyAfterPanic() {
	defer func() { _ = recover() }() // the codec's again, which has been logged
	if enc := c.encoding(); c.socket.endpoint.behaviour.ErrorReplies && c.Type() != 0 && enc != nil && enc.marshal == nil {
		_ = c.replyError(&protocol.Error{Code: protocol.CodeInternal, Message: internalText}, false)
	}
}

// ErrorCode returns the code of the error that the client gets if the chain ends
// now, or "" if nothing is wrong. It is for middleware, after Next has returned.
func (c *Context) ErrorCode() string {
	if answer := FindAnswer(c.Error); answer != nil {
		return answer.Code
	}
	badData := c.notes().badData
	switch {
	case c.Error == nil:
		if c.foundNoRoute() && !c.has(sent|replied) {
			return c.explainNoRoute().Code
		}
		return ""
	case c.ErrorStack != "":
		return protocol.CodeInternal
	case c.has(badEnvelope):
		return protocol.CodeBadEnvelope
	case badData != nil && errors.Is(c.Error, badData):
		return protocol.CodeBadData
	case errors.Is(c.Error, ErrBusy), errors.Is(c.Error, rooms.ErrUnavailable):
		return protocol.CodeBusy
	case errors.Is(c.Error, context.DeadlineExceeded):
		return protocol.CodeTimeout
	}
	return protocol.CodeInternal
}

// metAClose reports whether Error is about a closed connection, the client's or another. A
// send fails before its connection counts as closed, so only the error reply can tell which.
func (c *Context) metAClose() bool {
	return c.ErrorStack == "" && errors.Is(c.Error, protocol.ErrClosed)
}

// explainError logs an Error that is no *protocol.Error, unless it met a close, and returns
// what the client may know of it, or nil.
func (c *Context) explainError() *protocol.Error {
	if c.ErrorStack != "" {
		return &protocol.Error{Code: protocol.CodeInternal, Message: internalText}
	}
	if c.metAClose() && c.socket.conn.Closed() {
		return nil
	}
	answer, private := &protocol.Error{Code: c.ErrorCode(), Message: c.Error.Error()}, internalText
	level, line := slog.LevelError, "pollmux: unhandled error"
	switch answer.Code {
	case protocol.CodeBadEnvelope:
		level, line, private = slog.LevelDebug, "pollmux: bad envelope", answer.Message
	case protocol.CodeBadData:
		level, line, private = slog.LevelDebug, "pollmux: bad data", "invalid data: "+c.notes().badData.Error()
	case protocol.CodeBusy:
		private = "server is busy"
	case protocol.CodeTimeout:
		private = "timed out"
	}
	if !c.metAClose() {
		c.log(level, line)
	}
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
	return c.ranOutUnbound() && c.Type() != 0 && c.read().encoding != nil && !isRequestID(c.read().id)
}

func (c *Context) explainNoRoute() *protocol.Error {
	switch d, badEvent := c.read(), c.notes().badEvent; {
	case badEvent != "":
		return &protocol.Error{Code: protocol.CodeBadEnvelope, Message: badEvent}
	case d.path == "":
		return &protocol.Error{Code: protocol.CodeNoRoute, Message: "no route: the message has no path"}
	default:
		return &protocol.Error{Code: protocol.CodeNoRoute, Message: "no route for path " + shorten(d.path)}
	}
}

func (c *Context) replyError(answer *protocol.Error, deliberate bool) error {
	enc, id := c.encodingAndID()
	switch {
	case enc == nil || enc.marshal == nil && enc.codec == nil:
		return errNoMarshaller
	case enc.marshal == nil:
		data := codecs.ErrorData{Message: answer.Message, Fields: answer.Fields}
		return c.sendWith(nil, enc.codec, codecs.Header{ID: id, Code: answer.Code}, data)
	case deliberate: // a custom envelope has no place for the code but its data
		data := map[string]any{"error": answer.Message, "code": answer.Code}
		if len(answer.Fields) > 0 {
			data["fields"] = codecs.ErrorData{Fields: answer.Fields}.FieldList()
		}
		return c.send(id, data)
	default:
		return c.send(id, map[string]string{"error": answer.Message})
	}
}

// refuseClient closes a connection whose open hooks have failed.
func (c *Context) refuseClient() {
	status, refusal := protocol.InternalError, &protocol.Error{Code: protocol.CodeInternal, Message: internalText}
	defer func() {
		_ = recover() // in the error's methods; report meets it too, and logs it
		c.socket.opened(refusal)
		c.Close(status, refusal.Message)
	}()
	if answer := FindAnswer(c.Error); answer != nil {
		status, refusal = protocol.PolicyViolation, answer
	}
}

func (c *Context) log(level slog.Level, message string, more ...slog.Attr) {
	c.socket.endpoint.log.Log(level, message, append([]slog.Attr{
		slog.Any("error", c.Error), slog.String("path", shorten(c.Path())), slog.String("remote", c.socket.RemoteAddr()),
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
