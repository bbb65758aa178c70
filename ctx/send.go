package ctx

import (
	"fmt"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// ErrClosed is returned by sends on a connection that has closed. It wraps net.ErrClosed.
var ErrClosed = wsconn.ErrClosed

// Send sends data in an envelope without an id, in the frame type of the message.
// Without a codec, a []byte or a string goes out as it is.
//
// Send returns once the bytes are queued in order. If the client is too far
// behind it waits, up to the write timeout.
func (c *Context) Send(data any) error {
	err := c.send(codec.ID{}, data)
	if err == nil {
		c.mark(sent)
	}
	return err
}

// Reply is Send with the message's id.
func (c *Context) Reply(data any) error {
	err := c.send(c.replyID(), data)
	if err == nil {
		c.markReplied()
	}
	return err
}

// replyID returns the id that an answer to the message carries.
func (c *Context) replyID() codec.ID {
	l := c.read()
	id := codec.ID{Text: l.id, Numeric: c.has(numericID)}
	if id.Text == "" && l.encoding != nil {
		id.Text = c.MessageID()
	}
	return id
}

// markReplied records that the client has its answer.
func (c *Context) markReplied() { c.mark(replied) }

func (c *Context) send(id codec.ID, data any) error {
	return c.socket.send((*sender)(c), c.read().encoding, c.frameType(), id, data)
}

// Send is [Context.Send] with the codec and the frame type that the connection
// used last. Before its first message, JSON and strings are text and the rest binary.
func (s *Socket) Send(data any) error {
	return s.send(nil, s.encoding.Load(), 0, codec.ID{}, data)
}

// SendText sends a text message as it is, past any codec.
func (s *Socket) SendText(text string) error {
	return s.send(nil, rawEncoding, MessageText, codec.ID{}, text)
}

// SendBinary sends a binary message as it is, past any codec.
func (s *Socket) SendBinary(data []byte) error { return s.write(nil, MessageBinary, false, data) }

// rawEncoding passes bytes and strings even where a codec is required.
var rawEncoding = new(encoding)

// send takes a nil sender outside handlers.
func (s *Socket) send(from *sender, enc *encoding, kind MessageType, id codec.ID, data any) error {
	switch {
	case enc != nil && enc.marshal != nil:
		payload, err := enc.marshal(&OutboundMessage{ID: id.Text, Data: data})
		if err != nil {
			return err
		}
		return s.write(from, kind, enc.codec == nil || enc.codec.Kind == codec.JSON, payload)
	case enc != nil && enc.codec != nil:
		scratch := buffer.Get(1 << 10)
		defer scratch.Release()
		payload, err := enc.codec.Append(scratch.B, id, data)
		if err != nil {
			return err
		}
		scratch.B = payload
		return s.write(from, kind, enc.codec.Kind == codec.JSON, payload)
	case enc != rawEncoding && s.endpoint.behaviour.RequireCodec:
		return errNoMarshaller
	}
	switch data := data.(type) {
	case []byte:
		return s.write(from, kind, false, data)
	case string:
		scratch := buffer.Get(len(data))
		defer scratch.Release()
		return s.write(from, kind, true, append(scratch.B, data...))
	default:
		return fmt.Errorf("cannot send a %T: %w", data, errNoMarshaller)
	}
}

// write takes the frame type from kind, else from the last message, else from text.
func (s *Socket) write(from *sender, kind MessageType, text bool, payload []byte) error {
	if kind == 0 {
		kind = MessageType(s.lastType.Load())
	}
	s.member.CatchUp()
	return s.conn.Send(from, kind == MessageText || kind == 0 && text, payload)
}
