package ctx

// Join adds the connection to a room until it leaves or closes. Once Join has
// returned nil, every later Publish to the room reaches it. A name has at most
// 256 bytes, and a connection at most 1,024 rooms.
func (s *Socket) Join(room string) error { return s.core().Join(room) }

// Rooms returns the rooms that the connection is in, sorted. In its close hooks,
// and after them, they are those that it was in at the close.
func (s *Socket) Rooms() []string { return s.core().Member().Rooms() }

// InRoom reports whether room is one of [Socket.Rooms].
func (s *Socket) InRoom(room string) bool { return s.core().Member().In(room) }

// Leave takes the connection out of a room, if it is in it.
func (s *Socket) Leave(room string) { s.core().Hub().Leave(s.core().Member(), room) }

// Publish sends data to every member of a room, in each one's codec. It never
// waits for a member: one that is too far behind is closed.
func (s *Socket) Publish(room string, data any) error { return s.core().Hub().Publish(room, data, nil) }

// PublishOthers is Publish, leaving out this connection.
func (s *Socket) PublishOthers(room string, data any) error {
	return s.core().Hub().Publish(room, data, s.core().Member())
}

// Join is [Socket.Join].
func (c *Context) Join(room string) error { return c.Socket().Join(room) }

// Leave is [Socket.Leave].
func (c *Context) Leave(room string) { c.Socket().Leave(room) }

// Publish is [Socket.Publish].
func (c *Context) Publish(room string, data any) error { return c.Socket().Publish(room, data) }

// PublishOthers is [Socket.PublishOthers].
func (c *Context) PublishOthers(room string, data any) error {
	return c.Socket().PublishOthers(room, data)
}
