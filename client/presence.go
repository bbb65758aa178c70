package client

import (
	"encoding/json"
	"slices"
)

// Present is one connection that is present in a room.
type Present struct {
	Ref  string          `json:"ref"` // names this connection in this room
	Key  string          `json:"key"` // names the user, who may have several connections
	Info json.RawMessage `json:"info"`
}

type presenceChange struct {
	Full  bool
	Count int
	Join  []Present
	Leave []string // refs
}

// presence is what is known of a room. A large one has only a count.
type presence struct {
	list  []Present
	count int
}

// dropPresence forgets a room's list, in turn with the hooks.
func (c *Client) dropPresence(room string) { c.hooks.put(func() { delete(c.present, room) }, 0) }

// updatePresence runs on the goroutine of the hooks. A silent room's list is kept up for its next follow.
func (c *Client) updatePresence(e envelope, wasSilent bool) {
	if c.options.OnPresence == nil || c.life.Err() != nil {
		return
	}
	var change presenceChange
	if err := decodeData("the presence of "+e.Room, e.Data, &change); err != nil {
		c.options.OnError(err)
		return
	}
	before, known := c.present[e.Room]
	if !known && !change.Full && len(change.Join)+len(change.Leave) > 0 {
		return // its list was dropped
	}
	c.present[e.Room] = presence{change.apply(before.list), change.Count}
	c.mu.Lock()
	silent := wasSilent || c.isSilent(e.Room)
	c.mu.Unlock()
	if !silent {
		c.announcePresence(e.Room)
	}
}

func (c *Client) announcePresence(room string) {
	if now, known := c.present[room]; known {
		c.options.OnPresence(room, slices.Clone(now.list), now.count)
	}
}

// apply changes list in place, and keeps the order of arrival.
func (change presenceChange) apply(list []Present) []Present {
	if change.Full {
		list = nil
	}
	list = slices.DeleteFunc(list, func(p Present) bool { return slices.Contains(change.Leave, p.Ref) })
	for _, entry := range change.Join {
		if i := slices.IndexFunc(list, func(p Present) bool { return p.Ref == entry.Ref }); i >= 0 {
			list[i] = entry
		} else {
			list = append(list, entry)
		}
	}
	if len(list) != change.Count {
		return nil // a large room has only a count
	}
	return list
}
