package rooms

import (
	"errors"
	"fmt"

	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/runner"
)

// publication is one published value, framed. It never changes, and all lanes share it.
type publication struct {
	frames  [formats]frame
	except  *member
	instead *[formats]frame // what except gets, or nil
	size    int             // what it counts against a lane's limit
	// eventsFor is the role of the members that get those frames that are events.
	eventsFor role
}

// publicationOverhead stands for the memory of a publication beside its frames.
const publicationOverhead = 256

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
	v, key, keyed := cutKey(v)
	msg := message{hasValue: true}
	msg.value = msg.header.Unwrap(v)
	_, named := v.(codec.Named)
	kept, err := h.admitKept(name)
	if err == nil && named {
		err = h.admitAsText(name)
	}
	switch {
	case err != nil:
		return err
	case kept:
		return h.publishKept(name, key, &msg, skipped)
	case keyed:
		return ErrNotKept
	case named:
		msg.header.Room = name
	}

	var to room
	to, msg.codecs = h.audience(name)
	err = h.fanOut(to, &msg, skipped)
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
	for _, c := range h.config.Codecs() {
		msg.codecs.add(c)
	}
	var origin nodeID
	if h.relay != nil {
		origin = h.relay.node
	}
	return msg.packet(origin)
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
		var to room
		to, in.codecs = h.audience(name)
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

// audience returns a copy of a room, empty if there is none, and the codecs of its members.
func (h *Hub) audience(name string) (room, codecSet) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if r := h.rooms.Get(name); r != nil {
		return *r, h.codecs
	}
	return room{}, h.codecs
}

// fanOut frames msg once for each format in the room, and hands it to each lane.
func (h *Hub) fanOut(to room, msg *message, except *member) error {
	if len(to.shards) == 0 {
		return nil
	}
	p := &publication{except: except}
	var failures [codec.Kinds]error
	for f := range format(formats) {
		if to.members[f] > 0 {
			p.frames[f], failures[f.kind()] = h.frameMessage(msg, f, codec.Header{})
		}
	}
	to.relieve()
	to.push(p)
	return errors.Join(failures[:]...)
}

// announce queues an event for the members of a room that have a role, and returns the room.
func (h *Hub) announce(who role, header codec.Header, data any) room {
	to, codecs := h.audience(header.Room)
	p := &publication{eventsFor: who}
	for f := range format(formats) {
		if to.members[f] > 0 {
			p.frames[f] = h.frameEvent(codecs[f.kind()], f, header, data)
		}
	}
	to.push(p)
	return to
}

// push hands p to each lane, unless it has no frame.
func (r *room) push(p *publication) {
	for f := range p.frames {
		p.size = max(p.size, len(p.frames[f].Bytes))
	}
	if p.size > 0 {
		p.size += publicationOverhead
		for _, s := range r.shards {
			s.push(p)
		}
	}
}

func (r *room) relieve() {
	for _, s := range r.shards {
		s.lane.relieve()
	}
}
