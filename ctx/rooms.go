package ctx

import (
	"log/slog"

	"github.com/pollmux/pollmux/internal/codec"
	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/settings"
)

func (e *endpoint) newHub(s *settings.Settings) *rooms.Hub {
	return rooms.NewHub(rooms.Config{
		Broker:          s.Broker,
		Codecs:          e.codecs,
		Frame:           frame.AppendMessage,
		MaxWriteQueue:   s.MaxWriteQueue,
		History:         s.History,
		PresenceTimeout: s.PresenceTimeout,
		Log: func(message string, err error) {
			e.log.Log(slog.LevelError, message, slog.Any("error", err))
		},
	})
}

// roomConn is a Socket as its rooms see it.
type roomConn Socket

func (s *roomConn) Worker() int                   { return s.conn.Worker() }
func (s *roomConn) Post(task func())              { s.conn.Post(task) }
func (s *roomConn) Compressed() bool              { return s.conn.Compressed() }
func (s *roomConn) Queued() int                   { return s.conn.Queued() }
func (s *roomConn) Close(code int, reason string) { s.conn.Close(code, reason) }

func (s *roomConn) Offer(frames []byte, messages, payloadBytes int) {
	s.conn.Offer(frames, messages, payloadBytes)
}

// Sockets returns the members of one of the endpoint's rooms.
func (e *endpoint) Sockets(room string) (sockets []*Socket) {
	for _, conn := range e.hub.Conns(room) {
		sockets = append(sockets, (*Socket)(conn.(*roomConn)))
	}
	return sockets
}

// leaveRooms runs on the loop, just before the close hooks.
func (s *Socket) leaveRooms() {
	s.member.CatchUp()
	s.endpoint.hub.Remove(&s.member)
}

// Join adds the connection to a room until it leaves or closes. Once Join has
// returned nil, every later Publish to the room reaches it. A name has at most
// 256 bytes, and a connection at most 1,024 rooms.
func (s *Socket) Join(room string) error {
	if s.conn.Closed() || s.endpoint == detached {
		return ErrClosed
	}
	return s.endpoint.hub.Join(&s.member, (*roomConn)(s), s.roomCodec(), room)
}

// roomCodec returns the built-in codec that the connection used last, or nil.
func (s *Socket) roomCodec() *codec.Codec {
	if enc := s.encoding.Load(); enc != nil {
		return enc.codec
	}
	return nil
}

// Rooms returns the rooms that the connection is in, sorted. In its close hooks,
// and after them, they are those that it was in at the close.
func (s *Socket) Rooms() []string { return s.member.Rooms() }

// InRoom reports whether room is one of [Socket.Rooms].
func (s *Socket) InRoom(room string) bool { return s.member.In(room) }

// Leave takes the connection out of a room, if it is in it.
func (s *Socket) Leave(room string) { s.endpoint.hub.Leave(&s.member, room) }

// Publish sends data to every member of a room, in each one's codec. It never
// waits for a member: one that is too far behind is closed.
func (s *Socket) Publish(room string, data any) error { return s.endpoint.hub.Publish(room, data, nil) }

// PublishOthers is Publish, leaving out this connection.
func (s *Socket) PublishOthers(room string, data any) error {
	return s.endpoint.hub.Publish(room, data, &s.member)
}

// Join is [Socket.Join].
func (c *Context) Join(room string) error { return c.socket.Join(room) }

// Leave is [Socket.Leave].
func (c *Context) Leave(room string) { c.socket.Leave(room) }

// Publish is [Socket.Publish].
func (c *Context) Publish(room string, data any) error { return c.socket.Publish(room, data) }

// PublishOthers is [Socket.PublishOthers].
func (c *Context) PublishOthers(room string, data any) error {
	return c.socket.PublishOthers(room, data)
}
