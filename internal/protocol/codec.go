package protocol

import (
	"cmp"
	"fmt"
	"unicode/utf8"

	"github.com/pollmux/pollmux/codecs"
)

// Codec is a codecs.Codec and what it has said of itself. It does not change.
//
// A codec may be the user's code. Its methods here turn a panic into an error, and so
// may be called on the loop or under a lock.
type Codec struct {
	codecs.Info
	// Empty is the envelope without keys. As a payload it sets no field.
	Empty []byte
	// Unguarded is for a handler's chain, which has a recover of its own.
	Unguarded codecs.Codec
	// Dialect is nil for a format of our own envelope.
	Dialect Dialect
	// Imposed says that a transport gives it to its sockets, in place of the router's codecs.
	Imposed bool

	filter eventFilter // nil if it has none
}

// Dialect is a text codec for another system's protocol. There a message has at most one
// answer, answers differ from other messages, and nothing travels outside an envelope.
type Dialect interface {
	// RequestID returns the id of a new request, as Decode finds it in the answer.
	RequestID() string
	// IsAnswer reports whether a client's message is one. If nothing waits for it, it is dropped.
	IsAnswer(message []byte) bool
	// ItemPath returns the path of the items of the stream that a message asks for.
	ItemPath(message []byte) string
}

type eventFilter interface{ MayHaveEvent(message []byte) bool }

// NewCodec panics if c has no subprotocol.
func NewCodec(c codecs.Codec) *Codec {
	known := &Codec{Info: c.Info(), Unguarded: c}
	if known.Protocol == "" {
		panic(fmt.Sprintf("router.Codec: the Info of %T has no Protocol", c))
	}
	known.Name = cmp.Or(known.Name, known.Protocol)
	known.filter, _ = c.(eventFilter)
	known.Dialect, _ = c.(Dialect)
	known.Empty, _ = known.Append(nil, codecs.Header{}, nil) // its first use reports a failure
	return known
}

// Type returns the type of the codec's messages, where the client has set none.
func (c *Codec) Type() Type {
	if c.Text {
		return Text
	}
	return Binary
}

func (c *Codec) guard(err *error) {
	if value := recover(); value != nil {
		*err = fmt.Errorf("a panic in the %s codec: %v", c.Name, value)
	}
}

// MayHaveEvent is false only if Decode would find no event.
func (c *Codec) MayHaveEvent(message []byte) (may bool) {
	defer c.guard(new(error)) // the chain will report it
	return c.filter == nil || c.filter.MayHaveEvent(message)
}

// Decode splits a client's message.
func (c *Codec) Decode(message []byte) (_ codecs.Envelope, err error) {
	defer c.guard(&err)
	return c.Unguarded.Decode(message)
}

// Unmarshal decodes a payload.
func (c *Codec) Unmarshal(payload []byte, into any) (err error) {
	defer c.guard(&err)
	return c.Unguarded.Unmarshal(payload, into)
}

// Append adds an envelope to dst. value may be a Named.
func (c *Codec) Append(dst []byte, h codecs.Header, value any) (_ []byte, err error) {
	defer c.guard(&err)
	value = Unwrap(&h, value)
	return c.Unguarded.Append(dst, h, value)
}

// Extend adds to dst a copy of an envelope, with the keys of h as well.
func (c *Codec) Extend(dst, envelope []byte, h codecs.Header) (_ []byte, err error) {
	defer c.guard(&err)
	return c.Unguarded.Extend(dst, envelope, h)
}

// CheckBinary returns an error if the format is text and message, which came as
// binary, is not UTF-8. Decode and Unmarshal alone might read U+FFFD.
func (c *Codec) CheckBinary(message []byte) error {
	if !c.Text || utf8.Valid(message) {
		return nil
	}
	for offset := 0; ; {
		r, size := utf8.DecodeRune(message[offset:])
		if r == utf8.RuneError && size == 1 {
			return fmt.Errorf("invalid %s envelope: the text must be UTF-8, and byte %#02x at offset %d is not", c.Name, message[offset], offset)
		}
		offset += size
	}
}
