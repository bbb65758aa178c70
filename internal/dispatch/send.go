package dispatch

import (
	"fmt"
	"unicode/utf8"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
)

// Send sends data in an envelope without an id.
func (c *Context) Send(data any) error {
	err := c.socket.send(nil, c.encoding(), c.Type(), codecs.ID{}, data)
	if err == nil && (!c.has(split) || !c.leftBehind()) {
		c.mark(sent)
	}
	return err
}

// Reply is Send with the message's id. A *protocol.Error is sent with its code.
func (c *Context) Reply(data any) (err error) {
	if c.state()&(replied|numericID) == replied|numericID && c.socket.dialect() != nil {
		return errRepliedTwice
	}
	if answer, _ := data.(*protocol.Error); answer != nil {
		err = c.replyError(answer, true)
	} else {
		enc, id := c.forReply()
		err = c.socket.send(nil, enc, c.Type(), id, data)
	}
	if err == nil {
		c.mark(sent | replied)
	}
	return err
}

// Replied reports whether the client has had its answer.
func (c *Context) Replied() bool { return c.has(replied) }

// replyID returns the id that an answer to the message carries.
func (c *Context) replyID() codecs.ID {
	_, id := c.forReply()
	return id
}

func (c *Context) forReply() (*Encoding, codecs.ID) {
	enc, id := c.encodingAndID()
	if id.Text == "" && enc != nil {
		id.Text = c.MessageID()
	}
	return enc, id
}

func (c *Context) send(id codecs.ID, data any) error {
	return c.socket.send(nil, c.encoding(), c.Type(), id, data)
}

// sendWith is send for an envelope with more keys than an id. valve may be nil.
func (c *Context) sendWith(valve *exec.Valve, format *protocol.Codec, header codecs.Header, data any) error {
	return c.socket.encode(valve, format, c.Type(), &header, data)
}

func (s *Socket) encode(valve *exec.Valve, format *protocol.Codec, t protocol.Type, header *codecs.Header, data any) error {
	scratch := buffer.Get(1 << 10)
	defer scratch.Release()
	data = protocol.Unwrap(header, data)
	payload, err := format.Unguarded.Append(scratch.B, *header, data)
	if err != nil {
		return err
	}
	scratch.B = payload
	return s.write(valve, t, contentOf(format), payload)
}

// Send is Context.Send with the codec and the type of message that the connection used last.
func (s *Socket) Send(data any) error {
	return s.noteSent(s.send(nil, s.encoding.Load(), 0, codecs.ID{}, data))
}

// SendText sends a text message as it is, past any codec.
func (s *Socket) SendText(text string) error {
	return s.noteSent(s.send(nil, rawEncoding, protocol.Text, codecs.ID{}, text))
}

// SendBinary sends a binary message as it is, past any codec.
func (s *Socket) SendBinary(data []byte) error {
	return s.noteSent(s.write(nil, protocol.Binary, binaryData, data))
}

// noteSent counts a send by a handler as its answer to an Error, as Context.Send
// does. Finding the handler is slow, so it is done only while one of this socket's has failed.
func (s *Socket) noteSent(err error) error {
	if err == nil && s.stored().failing.Load() > 0 {
		if j, ok := s.conn.CallersJob().(*job); ok {
			j.context.mark(sent)
		}
	}
	return err
}

// rawEncoding passes bytes and strings even where a codec is required.
var rawEncoding = new(Encoding)

func (s *Socket) send(valve *exec.Valve, enc *Encoding, t protocol.Type, id codecs.ID, data any) error {
	switch {
	case enc != nil && enc.marshal != nil:
		payload, err := enc.marshal(id.Text, data)
		if err != nil {
			return err
		}
		if enc.codec == nil || enc.codec.Text {
			return s.write(valve, t, likelyText, payload)
		}
		return s.write(valve, t, binaryData, payload)
	case enc != nil && enc.codec != nil:
		return s.encode(valve, enc.codec, t, &codecs.Header{ID: id}, data)
	case enc != rawEncoding && s.endpoint.behaviour.NeedsCodec:
		return errNoMarshaller
	}
	switch data := data.(type) {
	case []byte:
		return s.write(valve, t, binaryData, data)
	case string:
		scratch := buffer.Get(len(data))
		defer scratch.Release()
		return s.write(valve, t, likelyText, append(scratch.B, data...))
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

func contentOf(format *protocol.Codec) content {
	if format.Text {
		return checkedText
	}
	return binaryData
}

func (s *Socket) write(valve *exec.Valve, t protocol.Type, what content, payload []byte) error {
	if what != checkedText {
		if own := s.imposed(); own != nil {
			return s.enclose(valve, own, what, payload)
		}
	}
	s.member.CatchUp()
	return s.conn.Send(valve, s.typeFor(t, what, payload), payload)
}

// typeFor takes the type from t, else from the last message, else from what. Only UTF-8
// goes out as text.
func (s *Socket) typeFor(t protocol.Type, what content, payload []byte) protocol.Type {
	if t == 0 {
		t = protocol.Type(s.lastType.Load())
	}
	if (t == protocol.Text || t == 0 && what != binaryData) && (what == checkedText || utf8.Valid(payload)) {
		return protocol.Text
	}
	return protocol.Binary
}
