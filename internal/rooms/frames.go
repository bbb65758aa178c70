package rooms

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms/history"
)

// frame is the type that the entries of a history keep too.
type frame = history.Frame

// allocate returns an empty slice whose capacity is all the memory that it takes,
// which is how a history counts it.
func allocate(size int) []byte { return slices.Grow([]byte(nil), size) }

// frameMessage frames msg. If place has a position, its keys are added to the envelope.
func (h *Hub) frameMessage(f *format, msg *message, place codecs.Header) (frame, error) {
	payload, t, err := h.encodeFor(f.codec, msg)
	if err != nil {
		return frame{}, err
	}
	if place.Pos != "" && f.codec != nil {
		scratch := buffer.Get(len(payload) + len(place.Room) + 64)
		defer scratch.Release()
		if payload, err = f.codec.Extend(scratch.B, payload, place); err != nil {
			return frame{}, encodingError(f.codec, err)
		}
	}
	if t == protocol.Text && !utf8.Valid(payload) {
		// A client must drop the connection on such a frame.
		return frame{}, encodingError(f.codec, errors.New("text is not valid UTF-8"))
	}
	return f.frame(t, payload), nil
}

// encodeFor returns what members with a codec receive. Those with none get a string or
// a []byte as it is. If the router knows of no codec, its middleware may be wrapped, and
// not have run for them yet: they get any other value as JSON.
func (h *Hub) encodeFor(c *protocol.Codec, msg *message) (payload []byte, t protocol.Type, err error) {
	switch {
	case c != nil:
		payload, err = msg.encode(c)
		return payload, c.Type(), err
	case msg.isRaw():
		return msg.raw, msg.rawType, nil
	case !slices.ContainsFunc(h.config.Codecs(), func(c *protocol.Codec) bool { return !c.Imposed }):
		aside := *msg // a JSON codec may write another envelope
		aside.envelopes = slices.Clip(aside.envelopes)
		payload, err = aside.encodeAsJSON(msg.value)
		return payload, protocol.Text, err
	}
	if err = msg.recoverValue(); err == nil {
		err = fmt.Errorf("the value must be a string or a []byte, not %T", msg.value)
	}
	return nil, 0, encodingError(nil, err)
}

// frameEvent frames an envelope that this package made. Members without a codec get none.
func (h *Hub) frameEvent(f *format, header codecs.Header, data any) frame {
	if f.codec == nil {
		return frame{Format: f.id}
	}
	scratch := buffer.Get(256)
	defer scratch.Release()
	payload, err := f.codec.Append(scratch.B, header, data)
	if err != nil {
		h.config.Log("an event of a room was not sent", fmt.Errorf("room %q: %w", header.Room, encodingError(f.codec, err)))
		return frame{Format: f.id}
	}
	event := f.frame(f.codec.Type(), payload)
	event.Event = true
	return event
}

func (f *format) frame(t protocol.Type, payload []byte) frame {
	return frame{Bytes: f.framing.AppendFrame(nil, t, payload), PayloadBytes: uint32(len(payload)), Format: f.id}
}

// frames has at most one frame for each format.
type frames []frame

// add leaves out a frame that is missing.
func (list *frames) add(f frame) {
	if f.Bytes != nil {
		*list = append(*list, f)
	}
}

// find returns nil if the format cannot express the message, or if its first member
// joined while the message was being encoded.
func (list frames) find(id formatID) *frame {
	for i := range list {
		if list[i].Format == id {
			return &list[i]
		}
	}
	return nil
}
