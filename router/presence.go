package router

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
)

// Present is a connection that was listed in a room with [Socket.Track].
type Present struct {
	// Ref is random, and stays the same while the connection is in the room.
	Ref string `json:"ref"`
	// Key names the user, who is present once for each connection.
	Key  string          `json:"key"`
	Info json.RawMessage `json:"info"`
}

// Presence returns the tracked connections of a room on all nodes, sorted by key.
// Changes on other nodes take a moment to arrive.
//
// With a broker, a node where nobody is tracked in the room or watches it asks the
// others. It then listens for a while, so that the next call returns at once. If a
// live node has not answered within 5 seconds, or this one is cut off from the
// broker, Presence returns what it has, and an error.
//
// A node listens so to at most 1,024 rooms. Against the 256 MiB of presence that it may
// hold, an entry counts as 192 bytes and a room as 1.5 KiB, beside their texts.
func (r *Router) Presence(room string) (list []Present, err error) {
	list = []Present{}
	for _, owner := range r.lineage(make([]*Router, 0, 4)) {
		entries, lack := owner.ready().Hub().Presence(room)
		if entries == nil && lack != nil {
			return nil, lack
		}
		err = cmp.Or(err, lack)
		for _, e := range entries {
			list = append(list, Present{e.Ref, e.Key, bytes.Clone(e.Info)})
		}
	}
	slices.SortFunc(list, func(a, b Present) int { return cmp.Or(cmp.Compare(a.Key, b.Key), cmp.Compare(a.Ref, b.Ref)) })
	// Routers that are mounted in each other may share a broker.
	return slices.CompactFunc(list, func(a, b Present) bool { return a.Ref == b.Ref }), err
}
