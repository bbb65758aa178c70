package ctx

import (
	"fmt"
	"unicode/utf8"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/frame"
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

// Reply is Send with the message's id. An [*Error] is sent with its code.
func (c *Context) Reply(data any) (err error) {
	if answer, _ := data.(*Error); answer != nil {
		err = c.replyError(answer, true)
	} else {
		err = c.send(c.replyID(), data)
	}
	if err == nil {
		c.markReplied()
	}
	return err
}

// replyID returns the id that an answer to the message carries.
func (c *Context) replyID() codec.ID {
	d := c.read()
	id := codec.ID{Text: d.id, Numeric: c.has(numericID)}
	if id.Text == "" && d.encoding != nil {
		id.Text = c.MessageID()
	}
	return id
}

// markReplied records that the client has its answer.
func (c *Context) markReplied() { c.mark(replied) }

func (c *Context) send(id codec.ID, data any) error {
	return c.socket.send(c.read().encoding, c.frameType(), id, data)
}

// sendWith is send for an envelope with more keys than an id. valve may be nil.
func (c *Context) sendWith(valve *wsconn.Valve, format *codec.Codec, header codec.Header, data any) error {
	scratch := buffer.Get(1 << 10)
	defer scratch.Release()
	payload, err := format.AppendWith(scratch.B, header, data)
	if err != nil {
		return err
	}
	scratch.B = payload
	return c.socket.write(valve, c.frameType(), contentOf(format), payload)
}

// Send is [Context.Send] with the codec and the frame type that the connection
// used last. Before its first message, JSON and strings are text and the rest binary.
func (s *Socket) Send(data any) error {
	return s.noteSent(s.send(s.encoding.Load(), 0, codec.ID{}, data))
}

// SendText sends a text message as it is, past any codec.
func (s *Socket) SendText(text string) error {
	return s.noteSent(s.send(rawEncoding, MessageText, codec.ID{}, text))
}

// SendBinary sends a binary message as it is, past any codec.
func (s *Socket) SendBinary(data []byte) error {
	return s.noteSent(s.write(nil, MessageBinary, binaryData, data))
}

// noteSent counts a send by a handler as its answer to an Error, as Context.Send
// does. Finding the handler is slow, so it is done only while one has failed.
func (s *Socket) noteSent(err error) error {
	if err == nil && s.endpoint.failing.Load() > 0 {
		if j, ok := s.conn.CallersJob().(*job); ok {
			j.context.mark(sent)
		}
	}
	return err
}

// rawEncoding passes bytes and strings even where a codec is required.
var rawEncoding = new(encoding)

func (s *Socket) send(enc *encoding, kind MessageType, id codec.ID, data any) error {
	switch {
	case enc != nil && enc.marshal != nil:
		payload, err := enc.marshal(&OutboundMessage{ID: id.Text, Data: data})
		if err != nil {
			return err
		}
		if enc.codec == nil || enc.codec.Kind == codec.JSON {
			return s.write(nil, kind, likelyText, payload)
		}
		return s.write(nil, kind, binaryData, payload)
	case enc != nil && enc.codec != nil:
		scratch := buffer.Get(1 << 10)
		defer scratch.Release()
		payload, err := enc.codec.Append(scratch.B, id, data)
		if err != nil {
			return err
		}
		scratch.B = payload
		return s.write(nil, kind, contentOf(enc.codec), payload)
	case enc != rawEncoding && s.endpoint.behaviour.Velaros:
		return errNoMarshaller
	}
	switch data := data.(type) {
	case []byte:
		return s.write(nil, kind, binaryData, data)
	case string:
		scratch := buffer.Get(len(data))
		defer scratch.Release()
		return s.write(nil, kind, likelyText, append(scratch.B, data...))
	default:
		return fmt.Errorf("cannot send a %T: %w", data, errNoMarshaller)
	}
}

// content is what is known of a payload.
type content uint8

const (
	binaryData  content = iota
	likelyText          // from the application
	checkedText         // UTF-8 for certain
)

func contentOf(format *codec.Codec) content {
	if format.Kind == codec.JSON {
		return checkedText
	}
	return binaryData
}

// write takes the frame type from kind, else from the last message, else from what.
// Only UTF-8 goes out as text.
func (s *Socket) write(valve *wsconn.Valve, kind MessageType, what content, payload []byte) error {
	if kind == 0 {
		kind = MessageType(s.lastType.Load())
	}
	s.member.CatchUp()
	op := frame.Binary
	if (kind == MessageText || kind == 0 && what != binaryData) && (what == checkedText || utf8.Valid(payload)) {
		op = frame.Text
	}
	return s.conn.Send(valve, op, payload)
}
