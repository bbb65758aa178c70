package ctx

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/handshake"
)

var errNumericID = errors.New("invalid envelope: id must be a string, not a number")

// CodecMiddleware makes the middleware of a package under codecs. Applications
// write their own codec with the SetMessage methods.
func CodecMiddleware(format *codec.Codec) func(*Context) {
	return (&encoding{codec: format}).middleware
}

// All method values of one method share a code pointer, which is how a router
// recognises the codecs among its handlers.
var middlewareCode = reflect.ValueOf(new(encoding).middleware).Pointer()

// builtInEncoding returns the encoding of a CodecMiddleware, and nil for any other handler.
func builtInEncoding(handler func(*Context)) *encoding {
	if reflect.ValueOf(handler).Pointer() != middlewareCode {
		return nil
	}
	var question Context
	handler(&question)
	return question.read().encoding
}

func (enc *encoding) middleware(c *Context) {
	s, kind := c.socket, enc.codec.Kind
	if s == nil {
		c.edit().encoding = enc // asked by builtInEncoding
		return
	}
	if c.hold() {
		// Otherwise the message is for another of the router's codecs.
		if c.flight.state&decoded == 0 && (s.chosen == codec.None || s.chosen == kind) {
			enc.apply(c)
		}
		c.next()
	}
	c.release()
}

func (enc *encoding) apply(c *Context) {
	f, l := c.flight, c.edit()
	l.encoding = enc
	if c.socket.encoding.Load() != enc {
		c.socket.encoding.Store(enc)
	}
	if c.frameType() != 0 {
		f.state |= decoded
		if c.Error = c.decode(enc.codec, f, l); c.Error != nil {
			f.state |= badEnvelope
		}
	}
}

func (c *Context) decode(format *codec.Codec, f *flight, l *label) error {
	if c.socket.refused&(1<<format.Kind) != 0 {
		offer := strings.Join(c.Headers()[handshake.ProtocolHeader], ", ")
		return fmt.Errorf("Unsupported WebSocket Subprotocol: %s", shorten(offer)) //nolint:staticcheck // Velaros's text
	}
	envelope, err := format.Decode(f.data)
	if err == nil && envelope.NumericID && c.socket.endpoint.behaviour.StringIDsOnly {
		return errNumericID
	}
	both := join(envelope.ID, envelope.Path)
	if id := both[:len(envelope.ID)]; id != "" {
		l.id = id
	}
	if envelope.NumericID {
		c.mark(numericID)
	}
	if err != nil {
		return err
	}
	if path := both[len(envelope.ID):]; path != "" {
		l.setPath(path)
	}
	f.payload = envelope.Payload
	f.state |= identified | pathChanged
	if format.Kind == codec.Protobuf {
		f.data = envelope.Payload
	}
	return nil
}

// join makes one string of two, in half the time that + takes.
func join(first, second []byte) string {
	var room [128]byte
	return string(append(append(room[:0], first...), second...))
}
