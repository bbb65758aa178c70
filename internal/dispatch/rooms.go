package dispatch

import (
	"log/slog"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/settings"
)

func (e *Endpoint) newHub(s *settings.Settings) *rooms.Hub {
	return rooms.NewHub(rooms.Config{
		Broker:          s.Broker,
		Codecs:          e.codecs,
		MaxWriteQueue:   s.MaxWriteQueue,
		History:         e.guarded(s.History),
		PresenceTimeout: s.PresenceTimeout,
		Log:             e.logError,
	})
}

// guarded takes a room for which the application's function panics as not kept. It is
// also called where no handler's recover would help.
func (e *Endpoint) guarded(h rooms.History) rooms.History {
	if kept := h.Kept; kept != nil {
		h.Kept = func(room string) bool {
			defer func() {
				if value := recover(); value != nil {
					e.log.Log(slog.LevelError, "pollmux: the function of WithHistory panicked", slog.Any("panic", value))
				}
			}()
			return kept(room)
		}
	}
	return h
}

// roomConn is a Socket as its rooms see it.
type roomConn Socket

func (s *roomConn) Worker() int                   { return s.conn.Net().Worker() }
func (s *roomConn) Post(task func())              { s.conn.Net().Post(task) }
func (s *roomConn) Framing() protocol.Framing     { return s.conn.Transport().Framing() }
func (s *roomConn) Queued() int                   { return s.conn.Transport().Queued() }
func (s *roomConn) Close(code int, reason string) { s.conn.Close(code, reason) }

func (s *roomConn) Offer(frames []byte, messages, payloadBytes int) {
	s.conn.Offer(frames, messages, payloadBytes)
}

// Sockets returns the members of one of the endpoint's rooms.
func (e *Endpoint) Sockets(room string) (sockets []*Socket) {
	for _, conn := range e.hub.Conns(room) {
		sockets = append(sockets, (*Socket)(conn.(*roomConn)))
	}
	return sockets
}

func (s *Socket) isOpen() bool { return s.conn.Net() != nil && !s.conn.Closed() }

// Hub returns the socket's rooms, and Member its part in them.
func (s *Socket) Hub() *rooms.Hub { return s.endpoint.hub }

// Member is for the calls of Hub.
func (s *Socket) Member() *rooms.Member { return &s.member }

// Join adds the connection to a room.
func (s *Socket) Join(room string) error {
	if !s.isOpen() {
		return protocol.ErrClosed
	}
	return s.endpoint.hub.Join(&s.member, (*roomConn)(s), s.roomCodec(), room)
}

// roomCodec returns the codec that the connection used last, or nil.
func (s *Socket) roomCodec() *protocol.Codec {
	if own := s.imposed(); own != nil {
		return own
	}
	if enc := s.encoding.Load(); enc != nil {
		return enc.codec
	}
	return nil
}

// Follow joins a room with history, and writes what the client has missed.
func (s *Socket) Follow(request rooms.FollowRequest) error {
	if !s.isOpen() {
		return protocol.ErrClosed
	}
	return s.endpoint.hub.Follow(&s.member, (*roomConn)(s), s.roomCodec(), request)
}

// Follow is Socket.Follow as the reply to the message.
func (c *Context) Follow(request rooms.FollowRequest) error {
	request.Reply = c.replyID()
	err := c.socket.Follow(request)
	if err == nil {
		c.mark(replied)
	}
	return err
}
