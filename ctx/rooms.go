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
		Broker:        s.Broker,
		Codecs:        e.codecs,
		Frame:         frame.AppendMessage,
		MaxWriteQueue: s.MaxWriteQueue,
		Log: func(message string, err error) {
			e.log.Log(slog.LevelError, message, slog.Any("error", err))
		},
	})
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
	var format *codec.Codec
	if enc := s.encoding.Load(); enc != nil {
		format = enc.codec
	}
	return s.endpoint.hub.Join(&s.member, &s.conn, format, room)
}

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
