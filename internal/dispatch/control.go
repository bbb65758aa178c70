package dispatch

import (
	"bytes"
	"fmt"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
)

// This file finds the messages that are for the library and not for a route:
// answers to requests, pings, cancels and leaves.

// signOfLife is the id of a pong that nobody asked for. Our clients know it for a ping's.
const signOfLife = "p:0"

func (a *app) Expecting() bool { return (*Socket)(a).stored().expecting.Load() }

// Inspect reads an envelope ahead of its turn only if a cheap test says that it may
// be worth it.
func (a *app) Inspect(t protocol.Type, payload []byte, startsNow bool) exec.Finding {
	s := (*Socket)(a)
	st, enc := s.stored(), s.encoding.Load()
	if own := s.dialect(); own != nil {
		return st.inspectIn(own, payload)
	}
	mayAnswer := st.expecting.Load() && bytes.Contains(payload, requestMark)
	unread := exec.Ordinary
	if mayAnswer {
		unread = exec.LikelyAnswer
	}
	if enc == nil || enc.codec == nil {
		return unread
	}
	// A chain that starts now, and with the codec, finds an event by itself.
	if !mayAnswer && (startsNow && s.endpoint.firstCodec.Load() == enc || !enc.codec.MayHaveEvent(payload)) {
		return exec.Ordinary
	}
	envelope, err := enc.codec.Decode(payload)
	if err != nil {
		return unread
	}
	if mayAnswer {
		st.answered = st.claim(string(envelope.ID))
		if st.answered != nil {
			return exec.Answer
		}
	}
	switch s.controlEvent(&envelope) {
	case protocol.EventPing:
		s.pong(enc.codec, t, idOf(&envelope))
	case protocol.EventCancel:
		if startsNow {
			s.cancel(envelope.ID, s.messages)
		} else if !s.stopStream(envelope.ID) {
			return exec.AfterStarts
		}
	case protocol.EventLeave:
		return exec.AfterHandlers
	default:
		return exec.Ordinary
	}
	return exec.Handled
}

// Control acts on a cancel or a leave in its turn.
func (a *app) Control(t protocol.Type, payload []byte) {
	s := (*Socket)(a)
	enc := s.encoding.Load()
	if enc == nil || enc.codec == nil {
		return
	}
	switch envelope, err := enc.codec.Decode(payload); {
	case err != nil:
	case string(envelope.Event) == protocol.EventLeave:
		s.unfollow(enc.codec, t, &envelope)
	default:
		s.cancel(envelope.ID, s.messages)
	}
}

func (a *app) StillHere() {
	s := (*Socket)(a)
	if enc := s.encoding.Load(); s.hasPinged.Load() && enc.codec != nil {
		s.pong(enc.codec, protocol.Type(s.lastType.Load()), codecs.ID{Text: signOfLife})
	}
}

// controlEvent returns the event if it is the library's, and otherwise "".
func (s *Socket) controlEvent(envelope *codecs.Envelope) string {
	switch {
	case len(envelope.Path) > 0 || len(envelope.ID) == 0:
	case string(envelope.Event) == protocol.EventPing && !s.endpoint.behaviour.EventsArePayload:
		return protocol.EventPing
	case string(envelope.Event) == protocol.EventCancel && (!s.endpoint.behaviour.EventsArePayload || s.stored().expecting.Load()):
		return protocol.EventCancel
	case string(envelope.Event) == protocol.EventLeave && len(envelope.Room) > 0 && s.endpoint.keepsHistory:
		return protocol.EventLeave
	}
	return ""
}

// handleEvent is Inspect for a chain that has come to its codec. It reports whether
// the message is done with. An event that the library does not know may be the
// application's own, and is an error only if no handler takes it.
func (c *Context) handleEvent(format *protocol.Codec, envelope *codecs.Envelope) bool {
	s := c.socket
	switch event := s.controlEvent(envelope); {
	case c.job.answers != nil || s.endpoint.behaviour.EventsArePayload && event == "":
	case event == protocol.EventPing:
		s.pong(format, c.Type(), idOf(envelope))
		return true
	case event == protocol.EventCancel:
		s.cancel(envelope.ID, c.job.serial)
		return true
	case event == protocol.EventLeave:
		s.unfollow(format, c.Type(), envelope)
		return true
	case envelope.BadEvent:
		c.noteBadEvent("event must be a string")
	case string(envelope.Event) == protocol.EventPing || string(envelope.Event) == protocol.EventCancel:
		c.noteBadEvent(fmt.Sprintf("a %s needs an id", envelope.Event))
	default:
		c.noteBadEvent(fmt.Sprintf("unknown event %q", shorten(string(envelope.Event))))
	}
	return false
}

func (c *Context) noteBadEvent(fault string) {
	c.note(func(n *notes) { n.badEvent = "invalid envelope: " + fault })
}

func idOf(envelope *codecs.Envelope) codecs.ID {
	return codecs.ID{Text: string(envelope.ID), Numeric: envelope.NumericID}
}

func (s *Socket) pong(format *protocol.Codec, t protocol.Type, id codecs.ID) {
	s.hasPinged.Store(true)
	s.answerEvent(format, t, codecs.Header{ID: id, Event: protocol.EventPong})
}

// unfollow names the room in its answer if the connection stays a member.
func (s *Socket) unfollow(format *protocol.Codec, t protocol.Type, leave *codecs.Envelope) {
	answer, room := codecs.Header{ID: idOf(leave)}, string(leave.Room)
	s.endpoint.hub.Unfollow(&s.member, room)
	if s.member.In(room) {
		answer.Room = room
	}
	s.answerEvent(format, t, answer)
}

// answerEvent never waits. A client whose write queue is full has plenty else to hear.
func (s *Socket) answerEvent(format *protocol.Codec, t protocol.Type, header codecs.Header) {
	scratch := buffer.Get(len(header.ID.Text) + 64)
	defer scratch.Release()
	if payload, err := format.Append(scratch.B, header, nil); err == nil {
		s.member.CatchUp()
		s.conn.TrySend(s.typeFor(t, contentOf(format), payload), payload)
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
	r.answer <- standalone(c.socket, identity{id: d.id, path: d.path, encoding: d.encoding}, bytes.Clone(j.data), bytes.Clone(j.payload))
	return true
}
