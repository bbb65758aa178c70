package rooms

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// Conns returns the connections of a room's members in this process.
func (h *Hub) Conns(name string) []Conn {
	to, _ := h.audience(name)
	conns := make([]Conn, 0, to.size())
	for _, s := range to.shards {
		s.lane.mu.Lock()
		for _, m := range s.members {
			conns = append(conns, m.conn)
		}
		s.lane.mu.Unlock()
	}
	return conns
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
	for _, conn := range h.Conns(name) {
		conn.Close(code, reason)
	}
}
