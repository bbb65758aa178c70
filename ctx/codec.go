package ctx

import (
	"errors"
	"reflect"
	"strings"

	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/handshake"
)

var errNumericID = errors.New("invalid envelope: id must be a string, not a number")

// codecMiddleware makes the middleware of a package under codecs.
func codecMiddleware(format *codec.Codec) func(*Context) {
	return (&encoding{codec: format}).middleware
}

// All method values of one method share a code pointer, which is how a router
// recognises the codecs among its handlers.
var middlewareCode = reflect.ValueOf(new(encoding).middleware).Pointer()

// builtInEncoding returns the encoding of a codecMiddleware, and nil for any other handler.
func builtInEncoding(handler func(*Context)) *encoding {
	if reflect.ValueOf(handler).Pointer() != middlewareCode {
		return nil
	}
	var question Context
	handler(&question)
	return question.read().encoding
}

// middleware is called only if the application has wrapped it. Otherwise the chain
// calls apply itself.
func (enc *encoding) middleware(c *Context) {
	if c.socket == nil {
		c.edit().encoding = enc // asked by builtInEncoding
		return
	}
	if c.pin() != nil {
		enc.apply(c)
		c.Next()
	}
}

func (enc *encoding) apply(c *Context) {
	j, s := c.job, c.socket
	if j.progress&decoded != 0 || s.chosen != codec.None && s.chosen != enc.codec.Kind {
		return // the message is for another of the router's codecs
	}
	d := c.edit()
	d.encoding = enc
	if s.encoding.Load() != enc {
		s.encoding.Store(enc)
	}
	if c.frameType() != 0 {
		j.progress |= decoded
		c.Error = c.decode(enc.codec, j, d)
		if c.Error != nil {
			c.mark(badEnvelope)
		}
	}
}

func (c *Context) decode(format *codec.Codec, j *job, d *details) error {
	native := !c.socket.endpoint.behaviour.Velaros
	if c.socket.refused&(1<<format.Kind) != 0 {
		return c.unsupportedProtocol(format)
	}
	envelope, err := format.Decode(j.data)
	if err == nil && envelope.NumericID && !native {
		return errNumericID
	}
	both := join(envelope.ID, envelope.Path)
	if id := both[:len(envelope.ID)]; id != "" {
		d.id = id
	}
	if envelope.NumericID {
		c.mark(numericID)
	}
	if err == nil && native && c.frameType() == MessageBinary {
		err = format.CheckBinary(j.data)
	}
	if err != nil {
		return err
	}
	if path := both[len(envelope.ID):]; path != "" {
		d.setPath(path)
	} else if (len(envelope.Event) > 0 || envelope.BadEvent) && c.handleEvent(format, &envelope) {
		j.progress |= control
	}
	j.payload = envelope.Payload
	j.progress |= identified | pathChanged
	if format.Kind == codec.Protobuf {
		j.data = envelope.Payload
	} else if envelope.Bare && native {
		j.payload = format.Empty
	}
	return nil
}

// unsupportedProtocol quotes the offer only for programs that expect Velaros's text,
// and only while nobody else hears of it: browsers put tokens there.
func (c *Context) unsupportedProtocol(format *codec.Codec) error {
	detail := "offer " + format.Kind.Protocol() + " or none, or have the server confirm yours"
	if b := c.socket.endpoint.behaviour; b.Velaros && !b.ErrorReplies {
		detail = shorten(strings.Join(c.Headers()[handshake.ProtocolHeader], ", "))
	}
	return errors.New("Unsupported WebSocket Subprotocol: " + detail)
}

// join makes one string of two, in half the time that + takes.
func join(first, second []byte) string {
	var room [128]byte
	return string(append(append(room[:0], first...), second...))
}
