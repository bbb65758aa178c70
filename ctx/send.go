package ctx

import "github.com/pollmux/pollmux/internal/protocol"

// ErrClosed is returned by sends on a connection that has closed. It wraps net.ErrClosed.
var ErrClosed = protocol.ErrClosed

// Send sends data in an envelope without an id, in the frame type of the message.
// Without a codec, a []byte or a string goes out as it is.
//
// Send returns once the bytes are queued in order. If the client is too far
// behind it waits, up to the write timeout.
func (c *Context) Send(data any) error { return c.core().Send(data) }

// Reply is Send with the message's id. An [*Error] is sent with its code.
func (c *Context) Reply(data any) error {
	if e, _ := data.(*Error); e != nil {
		data = e.answer()
	}
	return c.core().Reply(data)
}

// Send is [Context.Send] with the codec and the frame type that the connection
// used last. Before its first message, JSON and strings are text and the rest binary.
func (s *Socket) Send(data any) error { return s.core().Send(data) }

// SendText sends a text message as it is, past any codec.
func (s *Socket) SendText(text string) error { return s.core().SendText(text) }

// SendBinary sends a binary message as it is, past any codec.
func (s *Socket) SendBinary(data []byte) error { return s.core().SendBinary(data) }
