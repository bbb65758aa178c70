package protocol

import (
	"fmt"
	"net"
)

// ErrClosed is returned by a call on a connection that has closed.
var ErrClosed = fmt.Errorf("the WebSocket is closed: %w", net.ErrClosed)

// The codes of the router's own error replies.
const (
	CodeBadEnvelope = "bad_envelope"
	CodeBadData     = "bad_data"
	CodeNoRoute     = "no_route"
	CodeBusy        = "busy"
	CodeTimeout     = "timeout"
	CodeInternal    = "internal"
)

// Error is what a client is told about a message that went wrong.
type Error struct {
	Code, Message string
	Fields        map[string]string
}

func (e *Error) Error() string { return e.Message }
