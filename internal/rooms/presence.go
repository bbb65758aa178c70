package rooms

import (
	"fmt"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/rooms/presence"
)

const eventPresence = "presence"

func (h *Hub) newTracker() *presence.Tracker {
	config := presence.Config{Timeout: h.nodeTimeout(), Audience: watchers{h}, Node: h.node}
	if h.relay != nil {
		config.Link = presenceLink{h.relay}
	}
	return presence.NewTracker(config)
}

// Track lists a member in the presence of its room, or updates its entry.
func (h *Hub) Track(m *Member, name, key string, info any) error {
	entry, err := presence.NewEntry(key, info)
	if err != nil {
		return err
	}
	return h.attend(m, name, func(state *member, _ *seat) error { return h.tracker.Track(name, state, entry) })
}

// WatchPresence has a member sent the presence of its room, and then the changes.
func (h *Hub) WatchPresence(m *Member, name string) error {
	return h.attend(m, name, func(state *member, s *seat) error {
		err := canGetEvents(name, h.formats.get(s.format).codec != nil)
		if err == nil {
			err = h.tracker.Watch(name, state)
		}
		if err == nil {
			s.roles |= wantsList
		}
		return err
	})
}

// attend calls register with the member's seat, under the lock that Leave takes.
func (h *Hub) attend(m *Member, name string, register func(*member, *seat) error) error {
	if err := h.admitAsText(name); err != nil {
		return err
	}
	if state := m.state.Load(); state != nil {
		state.mu.Lock()
		defer state.mu.Unlock()
		if state.hasEnded() {
			return ErrClosed
		}
		if s, _ := state.find(name); s != nil {
			s.roles |= attending
			return register(state, s)
		}
	}
	return fmt.Errorf("pollmux: the connection is not in room %q: join or follow it first", name)
}

// Presence returns the tracked connections of a room on all nodes.
func (h *Hub) Presence(name string) ([]*presence.Entry, error) {
	if err := h.admit(name); err != nil {
		return nil, err
	}
	return h.tracker.List(name)
}

// watchers is the hub as the audience of its tracker.
type watchers struct{ *Hub }

func (h watchers) Tell(name string, data []byte) {
	to := h.announce(watching, codecs.Header{Room: name, Event: eventPresence}, codecs.JSONText(data))
	to.help()
}

func (h watchers) Welcome(name string, newcomers []presence.Member, data []byte) {
	lists := map[formatID]*frame{}
	listIn := func(id formatID) *frame {
		if lists[id] == nil {
			lists[id] = new(h.frameEvent(h.formats.get(id), codecs.Header{Room: name, Event: eventPresence}, codecs.JSONText(data)))
		}
		return lists[id]
	}
	for _, newcomer := range newcomers {
		m := newcomer.(*member)
		m.mu.Lock()
		if s, _ := m.seatIn(name); s != nil && s.roles&wantsList != 0 {
			b, upTo := m.begin(func() { s.roles |= watching })
			b.add(listIn(s.format))
			m.finish(b, upTo)
		}
		m.mu.Unlock()
	}
}

// presenceLink is the relay as the link of a tracker.
type presenceLink struct{ *relay }

func (r presenceLink) Claim(room string) error {
	if s, active := r.claim(room); !active {
		return r.activate(s, brokerDeadline())
	}
	return nil
}

func (r presenceLink) Release(room string) { r.release(room) }

func (r presenceLink) Send(room string, content []byte) error {
	err := r.publish(room, packetOf(r.node, sectionPresence, content))
	if err != nil && r.open.Err() == nil {
		r.log("telling other nodes of presence failed", err)
	}
	return err
}
