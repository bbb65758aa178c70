package ctx

import (
	"bytes"
	"fmt"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/internal/schedule"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// This file finds the messages that are for the library and not for a route:
// answers to requests, pings and cancels.

const (
	eventPing   = "ping"
	eventPong   = "pong"
	eventCancel = "cancel"
	eventItem   = "item"
)

func (a *app) Expecting() bool { return (*Socket)(a).stored().expecting.Load() }

// Inspect reads an envelope ahead of its turn only if a cheap test says that it may
// be worth it.
func (a *app) Inspect(op frame.Op, payload []byte, fate schedule.Fate) wsconn.Finding {
	s := (*Socket)(a)
	st, enc := s.stored(), s.encoding.Load()
	mayAnswer := st.expecting.Load() && bytes.Contains(payload, requestMark)
	unread := wsconn.Ordinary
	if mayAnswer {
		unread = wsconn.LikelyAnswer
	}
	if enc == nil || enc.codec == nil {
		return unread
	}
	// A chain that starts now, and with the codec, finds a ping or a cancel by itself.
	if !mayAnswer && (fate == schedule.StartNow && s.endpoint.firstCodec.Load() == enc || !enc.codec.MayHaveEvent(payload)) {
		return wsconn.Ordinary
	}
	envelope, err := enc.codec.Decode(payload)
	if err != nil {
		return unread
	}
	if mayAnswer {
		st.answered = st.claim(string(envelope.ID))
		if st.answered != nil {
			return wsconn.Answer
		}
	}
	switch s.controlEvent(&envelope) {
	case eventPing:
		s.pong(enc.codec, MessageType(op), &envelope)
	case eventCancel:
		if fate == schedule.StartNow {
			s.cancel(envelope.ID, s.messages)
		} else if !s.stopStream(envelope.ID) {
			return wsconn.LaterControl
		}
	default:
		return wsconn.Ordinary
	}
	return wsconn.Handled
}

// Control repeats a cancel, now that the messages before it have started.
func (a *app) Control(payload []byte) {
	s := (*Socket)(a)
	if enc := s.encoding.Load(); enc != nil && enc.codec != nil {
		if envelope, err := enc.codec.Decode(payload); err == nil {
			s.cancel(envelope.ID, s.messages)
		}
	}
}

// controlEvent returns eventPing, eventCancel or "".
func (s *Socket) controlEvent(envelope *codec.Envelope) string {
	switch {
	case len(envelope.Path) > 0 || len(envelope.ID) == 0:
	case string(envelope.Event) == eventPing && !s.endpoint.behaviour.Velaros:
		return eventPing
	case string(envelope.Event) == eventCancel && (!s.endpoint.behaviour.Velaros || s.stored().expecting.Load()):
		return eventCancel
	}
	return ""
}

// handleEvent is Inspect for a chain that has come to its codec. It reports whether
// the message is done with. An event that the library does not know may be the
// application's own, and is an error only if no handler takes it.
func (c *Context) handleEvent(format *codec.Codec, envelope *codec.Envelope) bool {
	s := c.socket
	switch event := s.controlEvent(envelope); {
	case c.job.answers != nil || s.endpoint.behaviour.Velaros && event == "":
	case event == eventPing:
		s.pong(format, c.frameType(), envelope)
		return true
	case event == eventCancel:
		s.cancel(envelope.ID, c.job.serial)
		return true
	case envelope.BadEvent:
		c.edit().editRare().badEvent = "invalid envelope: event must be a string"
	case string(envelope.Event) == eventPing || string(envelope.Event) == eventCancel:
		c.edit().editRare().badEvent = fmt.Sprintf("invalid envelope: a %s needs an id", envelope.Event)
	default:
		c.edit().editRare().badEvent = fmt.Sprintf("invalid envelope: unknown event %q", shorten(string(envelope.Event)))
	}
	return false
}

// pong never waits. A client whose write queue is full has plenty else to hear.
func (s *Socket) pong(format *codec.Codec, kind MessageType, ping *codec.Envelope) {
	scratch := buffer.Get(len(ping.ID) + 64)
	defer scratch.Release()
	header := codec.Header{ID: codec.ID{Text: string(ping.ID), Numeric: ping.NumericID}, Event: eventPong}
	if payload, err := format.AppendWith(scratch.B, header, nil); err == nil {
		s.member.CatchUp()
		s.conn.TrySend(kind == MessageText, payload)
	}
}

// isForLibrary reports whether the message, now that it has been identified, goes
// no further. If it does go on, it has its turn.
func (c *Context) isForLibrary() bool {
	j, d := c.job, c.read()
	j.progress &^= identified
	if j.progress&control != 0 {
		return true
	}
	r := j.answers
	if st := c.socket.stored(); r == nil && st.expecting.Load() {
		r = st.claim(d.id)
	}
	if r == nil || r.id != d.id {
		j.run.AwaitTurn()
		return false
	}
	j.answers = nil
	r.answer <- standalone(c.socket, &details{id: d.id, path: d.path, encoding: d.encoding}, bytes.Clone(j.data), bytes.Clone(j.payload))
	return true
}
