// Package codecs is the contract between a router and a format of messages. The
// packages below it implement it for JSON, MessagePack and protobuf. For a format
// of your own, implement [Codec] and pass router.Codec of it to Use.
package codecs

import "iter"

// Codec reads and writes envelopes. Its methods must be safe for concurrent use,
// must not block, and neither change nor keep the bytes that they are given.
//
// A Codec may also have the method MayHaveEvent(message []byte) bool: a quick test
// that is false only if Decode would find no event. It spares a second Decode of
// the messages that have to wait.
type Codec interface {
	// Info describes the format. It is called once.
	Info() Info
	// Decode splits a client's message. With an error it should still return the id,
	// if it found one, so that the client can be told which message was bad.
	Decode(message []byte) (Envelope, error)
	// Unmarshal decodes an Envelope's Payload. Nothing in the result may point into it.
	Unmarshal(payload []byte, into any) error
	// Append adds an envelope to dst, with the keys of h and with value under the key
	// "data". A nil value leaves that key out. Beside the application's own values it is
	// given an [ErrorData] or a [JSONText]: see [Plain].
	Append(dst []byte, h Header, value any) ([]byte, error)
	// Extend adds to dst a copy of an envelope that Append has made, with the keys of h
	// as well. That is how a message in a room's history gets its position.
	Extend(dst, envelope []byte, h Header) ([]byte, error)
}

// Info describes a format.
type Info struct {
	// Name is what errors call the format, such as "CBOR".
	Name string
	// Protocol is the WebSocket subprotocol that asks for the format. It also marks the
	// format's messages between nodes and in history, so it must never change.
	Protocol string
	// Text says that envelopes are UTF-8, which Append and Extend must then ensure.
	Text bool
	// HidesEnvelope makes a handler's Data return the payload, not the whole message.
	HidesEnvelope bool
}

// Envelope is a client's message. Its slices are empty for absent keys, and may
// point into the message.
type Envelope struct {
	ID, Path []byte
	// Payload is the value of the key "data", still encoded. Without that key it is
	// the whole message, so that a client may put its fields beside the path.
	Payload []byte
	// Event belongs to the application if there is a Path, or if the message answers a request.
	Event []byte
	// Room is the room of an Event.
	Room []byte
	// Key is the same in each retry of a request. Without "data" it is no key of the
	// envelope, but a field of the payload.
	Key []byte
	// NumericID says that ID is the decimal text of a number.
	NumericID bool
	// BadEvent says that the event is neither a string nor null. That is no error of Decode.
	BadEvent bool
	// Bare says that the message has no key but id and path, and so no payload.
	Bare bool
}

// ID is the id of an envelope from the server. An empty Text leaves the id out.
type ID struct {
	Text string
	// Numeric is set when Text is a number that Decode reported as one.
	Numeric bool
}

// Header is all of an envelope from the server but its data. Empty fields are left out.
type Header struct {
	ID                           ID
	Path, Code, Event, Room, Pos string
}

// Keys yields the name and the text of each key that h has, other than the id.
func (h *Header) Keys() iter.Seq2[string, string] {
	return func(yield func(name, text string) bool) {
		for _, key := range [...][2]string{{"path", h.Path}, {"code", h.Code}, {"room", h.Room}, {"pos", h.Pos}, {"event", h.Event}} {
			if key[1] != "" && !yield(key[0], key[1]) {
				return
			}
		}
	}
}

// HasKeys reports whether Keys would yield any.
func (h *Header) HasKeys() bool {
	return len(h.Path)+len(h.Code)+len(h.Event)+len(h.Room)+len(h.Pos) > 0
}
