package ctx

// Track lists the connection in the presence of a room that it is in, until it
// leaves or closes. Calling it again updates the entry.
//
// key names the user, who may have several connections, in at most 256 bytes. info
// is encoded by encoding/json, to at most 1 KiB. Every watcher of the room sees both.
func (s *Socket) Track(room, key string, info any) error {
	return s.core().Hub().Track(s.core().Member(), room, key, info)
}

// WatchPresence sends the client the tracked connections of a room that it is in,
// on all nodes, and from then on who joins and leaves, until it leaves or closes.
// The events come in batches, 100 ms apart, and the first has the whole list. While
// a room has over 1,000 entries, they have only the count.
func (s *Socket) WatchPresence(room string) error {
	return s.core().Hub().WatchPresence(s.core().Member(), room)
}

// Track is [Socket.Track].
func (c *Context) Track(room, key string, info any) error { return c.Socket().Track(room, key, info) }

// WatchPresence is [Socket.WatchPresence].
func (c *Context) WatchPresence(room string) error { return c.Socket().WatchPresence(room) }
