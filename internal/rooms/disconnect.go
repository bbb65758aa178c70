package rooms

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// Conns returns the connections of a room's members in this process.
func (h *Hub) Conns(name string) []Conn {
	to := h.audience(name)
	members := make([]*member, 0, to.size)
	for _, s := range to.shards {
		s.lane.mu.Lock()
		for i := range s.members.Len() {
			members = append(members, *s.members.At(i))
		}
		s.lane.mu.Unlock()
	}
	conns := make([]Conn, len(members))
	for i, m := range members {
		conns[i] = m.conn
	}
	return conns
}

// visit calls do for each member of a room in this process, under no lock, and holds
// up no worker. It may come to a member twice.
func (h *Hub) visit(name string, do func(*member)) {
	var few [membersPerStep]*member
	share := newShare()
	for _, s := range h.audience(name).shards {
		for left := math.MaxInt; left > 0; share.yieldIfDue() {
			var members []*member
			s.lane.mu.Lock()
			members, left = s.before(left, &few)
			s.lane.mu.Unlock()
			for _, m := range members {
				do(m)
			}
		}
	}
}

// Disconnect closes the connections of a room's members, on every node.
func (h *Hub) Disconnect(name string, code int, reason string) error {
	if err := h.admit(name); err != nil {
		return err
	}
	if code < 0 || code > math.MaxUint16 {
		return fmt.Errorf("pollmux: %d is no close status", code)
	}
	h.closeMembers(name, code, reason)
	if h.relay == nil {
		return nil
	}
	content := append(binary.BigEndian.AppendUint16(nil, uint16(code)), reason...)
	return h.tellOtherNodes(name, packetOf(h.relay.node, sectionDisconnect, content))
}

func (h *Hub) receiveDisconnect(name string, content []byte) error {
	if len(content) < 2 {
		return errors.New("a disconnect lacks its status")
	}
	h.closeMembers(name, int(binary.BigEndian.Uint16(content)), string(content[2:]))
	return nil
}

func (h *Hub) closeMembers(name string, code int, reason string) {
	h.visit(name, func(m *member) { m.conn.Close(code, reason) })
}
