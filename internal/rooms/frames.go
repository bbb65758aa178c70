package rooms

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/rooms/history"
)

// format is a codec's kind and whether frames are compressed: all that decides
// which bytes a member receives.
type format uint8

const formats = 2 * codec.Kinds

func formatOf(c *codec.Codec, compressed bool) format {
	var f format
	if c != nil {
		f = 2 * format(c.Kind)
	}
	if compressed {
		f++
	}
	return f
}

func (f format) kind() codec.Kind { return codec.Kind(f / 2) }
func (f format) compressed() bool { return f%2 == 1 }

// frame is the type that the entries of a history keep too.
type frame = history.Frame

const maxFrameHeader = 10

// allocate returns an empty slice whose capacity is all the memory that it takes,
// which is how a history counts it.
func allocate(size int) []byte { return slices.Grow([]byte(nil), size) }

// frameMessage frames msg in a format. If place has a position, its keys are added to the envelope.
func (h *Hub) frameMessage(msg *message, f format, place codec.Header) (frame, error) {
	kind := f.kind()
	payload, err := msg.encode(kind)
	if err != nil {
		return frame{}, err
	}
	if place.Pos != "" && kind != codec.None {
		scratch := buffer.Get(len(payload) + len(place.Room) + 64)
		defer scratch.Release()
		if payload, err = msg.codecs[kind].Extend(scratch.B, payload, place); err != nil {
			return frame{}, encodingError(kind, err)
		}
	}
	text := kind == codec.JSON || kind == codec.None && msg.isString
	if text && !utf8.Valid(payload) {
		// A client must drop the connection on such a frame.
		return frame{}, encodingError(kind, errors.New("text is not valid UTF-8"))
	}
	return h.frame(payload, text, f), nil
}

// frameEvent frames an envelope that this package made. Members without a codec get none.
func (h *Hub) frameEvent(c *codec.Codec, f format, header codec.Header, data any) frame {
	if f.kind() == codec.None {
		return frame{}
	}
	scratch := buffer.Get(256)
	defer scratch.Release()
	payload, err := c.AppendWith(scratch.B, header, data)
	if err != nil {
		h.config.Log("an event of a room was not sent", fmt.Errorf("room %q: %w", header.Room, encodingError(f.kind(), err)))
		return frame{}
	}
	event := h.frame(payload, f.kind() == codec.JSON, f)
	event.Event = true
	return event
}

func (h *Hub) frame(payload []byte, text bool, f format) frame {
	var dst []byte
	if !f.compressed() {
		dst = allocate(maxFrameHeader + len(payload))
	}
	return frame{Bytes: h.config.Frame(dst, text, payload, f.compressed()), PayloadBytes: uint32(len(payload))}
}
