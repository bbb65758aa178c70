package rooms

import (
	"errors"
	"fmt"
	"slices"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/runner"
)

// publication is one published value, framed. It never changes, and all lanes share it.
type publication struct {
	frames  frames
	except  *member
	instead frames // what except gets
	size    int    // what it counts against a lane's limit
	// eventsFor is the role of the members that get those frames that are events.
	eventsFor role

	first [1]frame // room for frames
}

func newPublication(except *member, eventsFor role) *publication {
	p := &publication{except: except, eventsFor: eventsFor}
	p.frames = p.first[:0]
	return p
}

// failures says, once for each codec, why its members did not get a message.
type failures []envelope

func (list *failures) add(f *format, err error) {
	name := protocolOf(f.codec)
	if err != nil && !slices.ContainsFunc(*list, func(known envelope) bool { return known.protocol == name }) {
		*list = append(*list, envelope{protocol: name, err: err})
	}
}

func (list failures) err() error {
	var all []error
	for _, failure := range list {
		all = append(all, failure.err)
	}
	return errors.Join(all...)
}

// publicationOverhead stands for the memory of a publication beside its frames.
const publicationOverhead = 256

// Trial has Publish check a room and a value, and send nothing.
type Trial struct{ Value any }

// Publish sends v to the members of a room on every node, other than except,
// which may be nil. It keeps no reference to v, and waits for no client.
//
// It serves everyone it can: if one format cannot express v, or the broker is
// down, it returns an error and the other members still receive v. Only a kept
// room has nothing but what its log took.
func (h *Hub) Publish(name string, v any, except *Member) error {
	var skipped *member
	if except != nil {
		skipped = except.state.Load()
	}
	trial, onlyCheck := v.(Trial)
	if onlyCheck {
		v = trial.Value
	}
	v, key, keyed := cutKey(v)
	msg := newMessage(v)
	_, named := v.(protocol.Named)
	kept, err := h.admitKept(name)
	if err == nil && named {
		err = h.admitAsText(name)
	}
	switch {
	case err != nil:
		return err
	case keyed && !kept:
		return ErrNotKept
	case onlyCheck:
		return msg.encodeForOtherNodes(h.codecs())
	case kept:
		return h.publishKept(name, key, &msg, skipped)
	case named:
		msg.header.Room = name
	}

	err = h.fanOut(h.audience(name), &msg, skipped)
	if h.relay == nil {
		return err
	}
	packet, relayErr := h.packet(&msg)
	if relayErr == nil {
		relayErr = h.tellOtherNodes(name, packet)
	} else if err != nil {
		return err // the same cause
	}
	return errors.Join(err, relayErr)
}

// packet encodes msg so that any node can serve its members from it.
func (h *Hub) packet(msg *message) ([]byte, error) {
	if err := msg.encodeForOtherNodes(h.codecs()); err != nil {
		return nil, err
	}
	var origin nodeID
	if h.relay != nil {
		origin = h.relay.node
	}
	return msg.packet(origin), nil
}

// codecs returns the router's, and those of members that it does not know of because
// their middleware is wrapped.
func (h *Hub) codecs() []*protocol.Codec {
	known := slices.Clip(h.config.Codecs())
	for _, f := range h.formats.all() {
		if f.codec != nil && !slices.ContainsFunc(known, func(c *protocol.Codec) bool { return c.Protocol == f.codec.Protocol }) {
			known = append(known, f.codec)
		}
	}
	return known
}

func (h *Hub) tellOtherNodes(name string, packet []byte) (err error) {
	runner.Await(func() { err = h.relay.publish(name, packet) })
	return err
}

// receive takes a packet from the broker.
func (h *Hub) receive(name string, packet []byte) {
	if h.keeper != nil && h.receiveEntry(name, packet) {
		return
	}
	in, err := parsePacket(packet)
	switch {
	case err != nil, in.origin == h.relay.node:
	case in.presence != nil:
		err = h.tracker.Receive(name, in.presence)
	case in.disconnect != nil:
		err = h.receiveDisconnect(name, in.disconnect)
	case in.hasMessage() || !in.isEntry: // not the mark of a log that only other nodes keep
		to := h.audience(name)
		err = h.fanOut(to, &in.message, nil)
		if to.feed != nil {
			h.config.Log("a message was published past a room's history: give every node the same WithHistory", fmt.Errorf("room %q", name))
			to.feed.Bypassed()
		}
	}
	if err != nil {
		h.logUndelivered(name, err)
	}
}

func (h *Hub) logUndelivered(name string, err error) {
	h.config.Log("a message from the broker was not delivered", fmt.Errorf("room %q: %w", name, err))
}

// fanOut frames msg once for each format in the room, and hands it to each lane.
func (h *Hub) fanOut(to room, msg *message, except *member) error {
	if to.size == 0 {
		return nil
	}
	p := newPublication(except, 0)
	var failed failures
	for f := range h.formats.in(to.formats) {
		framed, err := h.frameMessage(f, msg, codecs.Header{})
		failed.add(f, err)
		p.frames.add(framed)
	}
	to.help()
	to.push(p)
	return failed.err()
}

// announce queues an event for the members of a room that have a role, and returns the room.
func (h *Hub) announce(who role, header codecs.Header, data any) room {
	to, p := h.audience(header.Room), newPublication(nil, who)
	for f := range h.formats.in(to.formats) {
		p.frames.add(h.frameEvent(f, header, data))
	}
	to.push(p)
	return to
}

// push hands p to each lane, unless it has no frame.
func (r *room) push(p *publication) {
	for _, f := range p.frames {
		p.size = max(p.size, publicationOverhead+len(f.Bytes))
	}
	if p.size > 0 {
		for _, s := range r.shards {
			s.push(p)
		}
	}
}

func (r *room) help() {
	for _, s := range r.shards {
		s.lane.help()
	}
}
