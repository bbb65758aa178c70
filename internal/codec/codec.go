// Package codec is the contract between the built-in envelope formats and the router.
package codec

import (
	"fmt"
	"unicode/utf8"
)

// Kind names a built-in format. Its values travel between nodes and never change.
type Kind uint8

// The built-in formats. None stands for bytes and strings sent as they are.
const (
	None Kind = iota
	JSON
	MessagePack
	Protobuf

	Kinds = 4
)

var protocols = [Kinds]string{"", "velaros-json", "velaros-msgpack", "velaros-protobuf"}

// Protocol returns the WebSocket subprotocol that asks for the format.
func (k Kind) Protocol() string { return protocols[k] }

// KindOf returns the format that a subprotocol asks for, or None.
func KindOf(protocol string) Kind {
	for kind, name := range protocols {
		if name == protocol {
			return Kind(kind)
		}
	}
	return None
}

// ID is the id of an outbound envelope. An empty Text leaves the id out.
type ID struct {
	Text string
	// Numeric is set when Text is a number that Decode reported as one.
	Numeric bool
}

// Header is all of an outbound envelope but its data. Empty fields are left out.
type Header struct {
	ID                           ID
	Path, Code, Event, Room, Pos string
}

// A Key is a field of a Header, other than the id.
type Key struct {
	Name   string
	Number int32 // in protobuf
	Text   string
}

// Keys returns the fields after the id, empty ones too, in the order of writing.
func (h *Header) Keys() [5]Key {
	return [...]Key{{"path", 2, h.Path}, {"code", 8, h.Code}, {"room", 10, h.Room}, {"pos", 11, h.Pos}, {"event", 9, h.Event}}
}

// Envelope is a decoded message. Its slices may point into the frame.
type Envelope struct {
	ID, Path []byte // unescaped; empty when absent
	Payload  []byte // the data field when present, else the whole envelope
	// Event belongs to the application if there is a Path, or if the message answers a request.
	Event     []byte
	NumericID bool // ID is the decimal text of a number
	// BadEvent says that the event is neither a string nor null. That is no error of Decode.
	BadEvent bool
	// Bare says that the message has no key but id and path, and so no payload.
	Bare bool
}

// Codec is one format. Its functions are safe for concurrent use, never change
// their input, and keep no reference to it. With an error, those that append add nothing.
type Codec struct {
	Kind Kind
	// Empty is the envelope without keys. As a payload it sets no field.
	Empty []byte
	// Decode splits a frame. With an error it still returns the id, if it found one.
	Decode func(frame []byte) (Envelope, error)
	// MayHaveEvent is false only if Decode would report neither Event nor BadEvent.
	MayHaveEvent func(frame []byte) bool
	// Unmarshal decodes a Payload. Nothing in the result points into payload.
	Unmarshal func(payload []byte, into any) error
	// Append adds the envelope of value to dst. Besides the application's values
	// it takes a Named, an ErrorData or a JSONText.
	Append func(dst []byte, id ID, value any) ([]byte, error)
	// AppendWith is Append with any keys. A nil value leaves data out, in protobuf too.
	AppendWith func(dst []byte, h Header, value any) ([]byte, error)
	// Extend adds to dst a copy of an envelope that was made by Append or AppendWith,
	// with the keys of h as well, which it must not have yet. It does not read the data.
	Extend func(dst, envelope []byte, h Header) ([]byte, error)
}

// CheckBinary returns an error if the format is text and frame, which came in a
// binary message, is not UTF-8. Decode and Unmarshal alone would read U+FFFD.
func (c *Codec) CheckBinary(frame []byte) error {
	if c.Kind != JSON || utf8.Valid(frame) {
		return nil
	}
	for offset := 0; ; {
		r, size := utf8.DecodeRune(frame[offset:])
		if r == utf8.RuneError && size == 1 {
			return fmt.Errorf("invalid JSON envelope: the text must be UTF-8, and byte %#02x at offset %d is not", frame[offset], offset)
		}
		offset += size
	}
}
