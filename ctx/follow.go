package ctx

import "github.com/pollmux/pollmux/internal/rooms"

// FollowOption changes where [Context.Follow] begins.
type FollowOption rooms.FollowOption

// Backlog makes a Follow without a position begin up to n messages back, as a chat
// shows recent lines to a newcomer. It gives fewer if the room's history has no
// more, or if they would fill half of the connection's write queue.
func Backlog(n int) FollowOption { return FollowOption(rooms.Backlog(n)) }

// FromStart makes a Follow without a position begin with the room's first message,
// or else reply "missed". It comes before a Backlog.
func FromStart() FollowOption { return FollowOption(rooms.FromStart()) }

// Follow joins a room that router.WithHistory keeps, and is the reply to the
// message. From that reply on, the client gets every message of the room once and
// in order, each with its position, or else the event "missed" before any later one.
//
// since is the position of the last message that the client has, or "" to begin
// now. The reply has the event "start" if all that came after it is still kept and
// fits in half of the free write queue: those messages follow. For any other text
// it has the event "missed", and the client should reload its state.
//
// Check the client's access first, each time. A second Follow of a room replaces the
// first, and Leave ends it. The error is router.ErrNotKept for a room without
// history. After any error, nothing has been sent or joined.
func (c *Context) Follow(room, since string, options ...FollowOption) error {
	request := rooms.FollowRequest{Room: room, Since: since}
	for _, option := range options {
		request.Apply(rooms.FollowOption(option))
	}
	return c.core().Follow(request)
}
