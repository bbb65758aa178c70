// Package events is the transport for Server-Sent Events: one HTTP response that carries
// the messages of some rooms. Over HTTP/1 it moves to the event loop, and otherwise its
// caller's goroutine writes it.
//
// An event's id must hold the positions of all the stream's kept rooms. With at most one,
// that is the message's own position, and every stream gets the same bytes. With more, a
// message is still encoded once, and each stream puts its own id before it.
package events

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
)

// Codec writes an envelope as a line with its position, a space and its room in JSON, and
// then the lines of its event but for the id. An envelope that only moves a position has no more.
type Codec struct{}

var errNoInput = errors.New("a stream of events has no input")

// Info implements codecs.Codec.
func (Codec) Info() codecs.Info {
	return codecs.Info{Name: "Server-Sent Events", Protocol: "text/event-stream", Text: true}
}

// Decode implements codecs.Codec.
func (Codec) Decode([]byte) (codecs.Envelope, error) { return codecs.Envelope{}, errNoInput }

// Unmarshal implements codecs.Codec.
func (Codec) Unmarshal([]byte, any) error { return errNoInput }

// Append implements codecs.Codec.
func (Codec) Append(dst []byte, h codecs.Header, value any) ([]byte, error) {
	name := eventName(h.Path)
	switch h.Event {
	case "":
	case "start", "mark":
		return appendPlace(dst, h), nil
	default:
		if name = h.Event; value == nil {
			value = map[string]string{"room": h.Room}
		}
	}
	if text, ok := value.(codecs.JSONText); ok {
		value = json.RawMessage(text)
	}
	data, err := json.Marshal(value) // which has no line break, even from a RawMessage
	if err != nil {
		return dst, err
	}
	return appendEvent(appendPlace(dst, h), name, data), nil
}

// Extend implements codecs.Codec.
func (Codec) Extend(dst, envelope []byte, h codecs.Header) ([]byte, error) {
	_, event, _ := bytes.Cut(envelope, []byte("\n"))
	return append(appendPlace(dst, h), event...), nil
}

func appendPlace(dst []byte, h codecs.Header) []byte {
	if h.Pos != "" {
		dst = append(append(append(dst, h.Pos...), ' '), quote(h.Room)...)
	}
	return append(dst, '\n')
}

func quote(room string) []byte {
	quoted, _ := json.Marshal(room) // a string always encodes
	return quoted
}

func appendEvent(dst []byte, name string, data []byte) []byte {
	if name != "" {
		dst = append(append(append(dst, "event: "...), name...), '\n')
	}
	return append(append(append(dst, "data: "...), data...), '\n')
}

// reserved are the events of a stream itself, and those of the browser's EventSource.
var reserved = []string{"missed", "left", "close", "presence", "open", "error"}

var lineBreaks = strings.NewReplacer("\r", "%0D", "\n", "%0A")

// eventName drops the slash of a path, unless that would make it pass for another event.
func eventName(path string) string {
	name := lineBreaks.Replace(strings.ToValidUTF8(strings.TrimPrefix(path, "/"), "\uFFFD"))
	if slices.Contains(reserved, name) {
		return "/" + name
	}
	return name
}

// ownPosition is the Framing of streams with at most one kept room.
type ownPosition struct{}

func (ownPosition) AppendFrame(dst []byte, _ protocol.Type, envelope []byte) []byte {
	place, event, _ := bytes.Cut(envelope, []byte("\n"))
	dst = slices.Grow(dst, len(envelope)+len("id: \n"))
	if position, _, has := bytes.Cut(place, []byte(" ")); has {
		dst = append(append(append(dst, "id: "...), position...), '\n')
	}
	return append(append(dst, event...), '\n')
}

// withoutID is the Framing of the other streams, whose cursor makes events of its frames.
// A frame ends with an empty line, which is never its first.
type withoutID struct{}

func (withoutID) AppendFrame(dst []byte, _ protocol.Type, envelope []byte) []byte {
	return append(append(append(slices.Grow(dst, len(envelope)+2), '@'), envelope...), '\n')
}
