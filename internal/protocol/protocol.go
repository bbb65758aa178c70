// Package protocol holds the words that the layers of the core share: a message and
// its format, the names of events, the codes of errors, and how a connection ended.
package protocol

import (
	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/buffer"
)

// Type says whether a message is text or binary. The numbers are WebSocket's opcodes.
type Type uint8

// The types of message. Zero stands for none, as in a hook.
const (
	Text   Type = 1
	Binary Type = 2
)

// Message is one whole message of a client.
type Message struct {
	Payload []byte
	// Buffer holds Payload and belongs to the receiver. When it is nil, Payload lies in
	// the input of the current netpoll.Turn.
	Buffer *buffer.Buffer
	Type   Type
}

// Framing is how a transport puts a message on its wire. Connections with equal
// Framings can be sent the same bytes, so its dynamic type must be comparable.
type Framing interface {
	// AppendFrame adds one message to dst. Text is UTF-8.
	AppendFrame(dst []byte, t Type, payload []byte) []byte
}

// The events that a client sends.
const (
	EventPing   = "ping"
	EventCancel = "cancel"
	EventLeave  = "leave"
)

// The events that answer a client. Package rooms has those of a room.
const (
	EventPong = "pong"
	EventItem = "item"
)

// The subprotocols of the built-in codecs. Their names come from Velaros.
const (
	JSON        = "velaros-json"
	MessagePack = "velaros-msgpack"
	Protobuf    = "velaros-protobuf"
)

// Named is sent as {"path": Path, "data": Value}.
type Named struct {
	Path  string
	Value any
}

// Unwrap returns the data of value. If value is a Named, its path goes into h,
// unless h has one.
func Unwrap(h *codecs.Header, value any) any {
	for {
		named, ok := value.(Named)
		if !ok {
			return value
		}
		if value = named.Value; h.Path == "" {
			h.Path = named.Path
		}
	}
}
