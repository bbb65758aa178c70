package rooms

import (
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms/history"
)

// Join adds a connection to a room, where it receives values in the format of
// c. With a nil c it receives a string as text and a []byte as binary. Joining
// twice is the same as joining once. The first member of a room waits for the
// broker. After an error the connection is not a member.
func (h *Hub) Join(m *Member, conn Conn, c *protocol.Codec, name string) error {
	kept, err := h.admitKept(name)
	if err != nil {
		return err
	}
	f, err := h.formats.of(c, conn.Framing())
	if err != nil {
		return err
	}
	state := h.stateOf(m, conn)
	var feed *history.Feed
	if h.relay != nil || kept {
		// No lock is held while the broker answers, so the checks run on both sides of it.
		if seated, err := state.checkSeat(name, joined); seated || err != nil {
			return err
		}
		if feed, err = h.claim(name, kept, brokerDeadline()); err != nil {
			return err
		}
	}

	state.mu.Lock()
	defer state.mu.Unlock()
	if s, err := state.seatIn(name); s != nil || err != nil {
		h.release(name, feed)
		if s != nil {
			s.roles |= joined
		}
		return err
	}
	in := h.enter(name, feed, state.lane, f)
	state.advance(func() { state.sit(in, f.id).roles = joined })
	return nil
}

// Reformat has a member receive its rooms in c and in its connection's present
// framing. A publish that overlaps the call may still come in the former format.
func (h *Hub) Reformat(m *Member, c *protocol.Codec) error {
	state := m.state.Load()
	if state == nil || state == neverJoined {
		return nil
	}
	f, err := h.formats.of(c, state.conn.Framing())
	if err != nil {
		return err
	}
	state.mu.Lock()
	defer state.mu.Unlock()
	if state.hasEnded() {
		return nil
	}
	for s := range state.seats() {
		state.advance(func() { s.former, s.format = s.format, f.id })
		h.reformat(s.shard.room, s.former, s.format)
	}
	return nil
}

func (h *Hub) stateOf(m *Member, conn Conn) *member {
	if m.state.Load() == nil {
		m.state.CompareAndSwap(nil, &member{conn: conn, lane: h.laneOf(conn.Worker())})
	}
	return m.state.Load()
}

// seatIn returns the member's seat in a room, or nil if it may take one. The
// caller holds the member's lock.
func (m *member) seatIn(name string) (*seat, error) {
	switch found, taken := m.find(name); {
	case m.hasEnded():
		return nil, ErrClosed
	case found == nil && taken >= MaxPerConn:
		return nil, ErrTooManyRooms
	default:
		return found, nil
	}
}

// checkSeat is seatIn for a caller without the lock. It adds roles to a seat that it finds.
func (m *member) checkSeat(name string, roles role) (seated bool, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s, err := m.seatIn(name)
	if s != nil {
		s.roles |= roles
	}
	return s != nil, err
}

// Remove takes a connection that has ended out of all rooms, for good. It
// writes nothing and never waits for the broker.
func (h *Hub) Remove(m *Member) {
	if m.state.CompareAndSwap(nil, neverJoined) {
		return
	}
	state := m.state.Load()
	state.mu.Lock()
	defer state.mu.Unlock()
	if state.cursor.Swap(ended) == ended {
		return
	}
	for s := range state.seats() {
		state.lane.mu.Lock()
		s.shard.remove(s.index)
		state.lane.mu.Unlock()
		h.depart(state, s.shard.room, s)
	}
}

// depart gives up all that came with a seat, which is in no shard by now.
func (h *Hub) depart(m *member, from *room, s *seat) {
	if s.roles&attending != 0 {
		h.tracker.Leave(from.name, m)
	}
	h.exit(from, s.format)
}
