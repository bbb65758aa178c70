package rooms

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/runner"
)

const (
	eventLeft    = "left"
	removeMethod = "remove"
)

// Leave takes a connection out of a room, if it is in it. What was published before
// is still delivered, and then "left" to one that follows or watches the room. Leave
// never waits for the broker.
func (h *Hub) Leave(m *Member, name string) {
	if state := m.state.Load(); state != nil {
		h.expel(state, name)
	}
}

func (h *Hub) expel(m *member, name string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s, _ := m.seatIn(name)
	if s == nil {
		return
	}
	from := s.shard.room
	b, upTo := m.begin(func() { m.vacate(s) })
	if s.roles&(following|wantsList) != 0 {
		b.add(new(h.frameEvent(h.formats.get(s.format), codecs.Header{Room: name, Event: eventLeft}, nil)))
	}
	m.finish(b, upTo)
	h.depart(m, from, s)
}

// Unfollow undoes a Follow at the client's wish, and sends no event. A connection that
// was also given a Join of the room stays a member.
func (h *Hub) Unfollow(m *Member, name string) {
	state := m.state.Load()
	if state == nil {
		return
	}
	state.mu.Lock()
	defer state.mu.Unlock()
	switch s, _ := state.seatIn(name); {
	case s == nil:
	case s.roles&joined != 0:
		state.advance(func() { s.roles &^= following })
	default:
		from := s.shard.room
		state.advance(func() { state.vacate(s) })
		h.depart(state, from, s)
	}
}

// RemoveMembers has every member of one room Leave another. It returns nil once
// every live node has done so.
func (h *Hub) RemoveMembers(members, name string) (err error) {
	if err := cmp.Or(h.admit(members), h.admit(name)); err != nil {
		return err
	}
	if h.relay == nil {
		h.expelMembers(members, name)
		return nil
	}
	request := append(binary.BigEndian.AppendUint16(nil, uint16(len(members))), members+name...)
	runner.Await(func() { _, err = CallAll(context.Background(), []*Hub{h}, removeMethod, request) })
	return err
}

// answerRemove is the handler of removeMethod.
func (h *Hub) answerRemove(_ context.Context, request []byte) ([]byte, error) {
	if len(request) < 2 || int(binary.BigEndian.Uint16(request)) > len(request)-2 {
		return nil, errors.New("the request to remove members is cut short")
	}
	end := 2 + int(binary.BigEndian.Uint16(request))
	h.expelMembers(string(request[2:end]), string(request[end:]))
	return nil, nil
}

func (h *Hub) expelMembers(members, name string) {
	h.visit(members, func(m *member) { h.expel(m, name) })
}
