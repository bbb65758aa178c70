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

func (c *Client) deliverPresence(e envelope) {
	if c.options.OnPresence == nil {
		return
	}
	var change presenceChange
	if err := decodeData("the presence of "+e.Room, e.Data, &change); err != nil {
		c.options.OnError(err)
		return
	}
	list := change.apply(c.present[e.Room])
	c.present[e.Room] = list
	c.options.OnPresence(e.Room, slices.Clone(list), change.Count)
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
