package client

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

var (
	// ErrClosed means that a message was not sent, because the client has closed for good.
	ErrClosed = errors.New("the client is closed")
	// ErrQueueFull means that a message was not sent, because too many wait for a connection.
	ErrQueueFull = errors.New("not connected, and the queue is full")
	// ErrLost means that the connection ended first. The server may have acted on the message.
	ErrLost = errors.New("the connection ended")
)

// ReplyError is an error that the server replied with.
type ReplyError struct {
	Code    string // such as "not_found"; "" if it has none
	Message string
	Fields  map[string]string // for a validation error, the problem of each field
}

func (e *ReplyError) Error() string { return cmp.Or(e.Message, e.Code) }

const codeInternal = "internal"

// notNow reports whether the server merely could not serve the message just now.
func (e *ReplyError) notNow() bool { return e.Code == "busy" || e.Code == "timeout" }

const (
	normalClosure   = 1000
	abnormalClosure = 1006
	messageTooBig   = 1009
)

// Closure tells how a connection, or an attempt to connect, ended. Errors that it caused wrap it.
type Closure struct {
	Code       int // the WebSocket close code; 1006 when the connection failed or never opened
	Reason     string
	HTTPStatus int   // of a refused handshake, or 0
	Err        error // the cause, if the code is 1006 and there is one
}

func (c Closure) Error() string {
	text := strings.TrimSpace(fmt.Sprintf("code %d %s", c.Code, c.Reason))
	if c.Err != nil {
		text += ": " + c.Err.Error()
	}
	return text
}

// Unwrap returns Err.
func (c Closure) Unwrap() error { return c.Err }

func abnormal(reason string, err error) Closure {
	return Closure{Code: abnormalClosure, Reason: reason, Err: err}
}
