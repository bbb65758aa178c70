package dispatch

import (
	"errors"
	"slices"
	"strings"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/protocol"
)

var errNumericID = errors.New("invalid envelope: id must be a string, not a number")

// Encoding says how values become messages and back. The functions that a handler has
// set come before the codec. It does not change once shared.
type Encoding struct {
	codec     *protocol.Codec
	marshal   func(id string, data any) ([]byte, error)
	unmarshal func(c *Context, into any) error
}

// NewEncoding returns the Encoding of a codec.
func NewEncoding(c codecs.Codec) *Encoding { return &Encoding{codec: protocol.NewCodec(c)} }

// Handle is the codec as middleware. It is called only if the application has wrapped it:
// otherwise the chain calls apply itself.
func (enc *Encoding) Handle(c *Context) {
	if c.pin() != nil {
		enc.apply(c)
		c.Next()
	}
}

func (enc *Encoding) apply(c *Context) {
	j, s := c.job, c.socket
	if j.progress&decoded != 0 {
		return
	}
	if s.chosen != 0 {
		switch chosen := s.endpoint.encodings()[s.chosen-1]; {
		case chosen.codec.Imposed:
			enc = chosen
		case chosen.codec.Protocol != enc.codec.Protocol:
			return // the message is for another of the router's codecs
		}
	}
	if s.encoding.Load() != enc {
		s.useEncoding(enc)
	}
	d, mu := c.edit(), c.lock()
	d.encoding = enc
	unlock(mu)
	if c.Type() != 0 {
		j.progress |= decoded
		if err := c.decode(enc.codec, j, d); err != nil && c.Error == nil {
			c.Error = err
			c.mark(badEnvelope)
		}
	}
}

// useEncoding makes enc the one of hooks and of Socket.Send. Rooms that were joined
// before there was any codec change to its.
func (s *Socket) useEncoding(enc *Encoding) {
	if before := s.encoding.Swap(enc); enc.codec != nil && (before == nil || before.codec == nil) {
		if err := s.endpoint.hub.Reformat(&s.member, enc.codec); err != nil {
			s.endpoint.logError("a connection's rooms could not change to its codec", err)
		}
	}
}

func (c *Context) decode(format *protocol.Codec, j *job, d *details) error {
	s := c.socket
	behaviour := &s.endpoint.behaviour
	if s.offeredOthers && s.Protocol() != format.Protocol && !s.offered(format.Protocol) {
		return c.unsupportedProtocol(format)
	}
	envelope, err := format.Unguarded.Decode(j.data)
	if err == nil && envelope.NumericID && behaviour.StringIDsOnly {
		return errNumericID
	}
	if err == nil && c.Type() == protocol.Binary && !behaviour.UncheckedText {
		err = format.CheckBinary(j.data)
	}
	if envelope.NumericID {
		c.mark(numericID)
	}
	if err == nil && envelope.Bare && !behaviour.BareIsPayload {
		c.mark(bare)
		envelope.Payload = format.Empty
	}
	both := join(envelope.ID, envelope.Path)
	id, path := both[:len(envelope.ID)], both[len(envelope.ID):]

	mu := c.lock()
	if id != "" {
		d.id = id
	}
	if err == nil && path != "" {
		d.setPath(path)
	}
	if err == nil {
		if j.payload = envelope.Payload; format.HidesEnvelope {
			j.data = envelope.Payload
		}
	}
	unlock(mu)
	if err != nil {
		return err
	}

	if len(envelope.Key) > 0 {
		c.note(func(n *notes) { n.key = string(envelope.Key) })
	}
	if path == "" && (len(envelope.Event) > 0 || envelope.BadEvent) && c.handleEvent(format, &envelope) {
		j.progress |= control
	}
	j.progress |= identified | pathChanged
	return nil
}

func (s *Socket) offered(subprotocol string) bool {
	return slices.Contains(slices.Collect(handshake.Tokens(s.Headers(), handshake.ProtocolHeader)), subprotocol)
}

// unsupportedProtocol quotes the offer only for programs that expect Velaros's text,
// and only while nobody else hears of it: browsers put tokens there.
func (c *Context) unsupportedProtocol(format *protocol.Codec) error {
	detail := "offer " + format.Protocol + " or none, or have the server confirm yours"
	if b := c.socket.endpoint.behaviour; b.QuotesOffers && !b.ErrorReplies {
		detail = shorten(strings.Join(c.socket.Headers()[handshake.ProtocolHeader], ", "))
	}
	return errors.New("Unsupported WebSocket Subprotocol: " + detail)
}

// join makes one string of two, in half the time that + takes.
func join(first, second []byte) string {
	var room [128]byte
	return string(append(append(room[:0], first...), second...))
}
