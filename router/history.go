package router

import (
	"errors"
	"slices"

	"github.com/pollmux/pollmux/ctx"
	"github.com/pollmux/pollmux/internal/rooms"
)

// ErrNotKept is the error of Follow and Position for a room that [WithHistory] does not keep.
var ErrNotKept = rooms.ErrNotKept

// FollowOption changes where [Context.Follow] begins.
type FollowOption = ctx.FollowOption

// Backlog makes a Follow without a position begin up to n messages back, as a chat
// shows recent lines to a newcomer. It gives fewer if the room's history has no
// more, or if they would fill half of the connection's write queue.
func Backlog(n int) FollowOption { return ctx.Backlog(n) }

// Position returns the position of the newest message of a kept room, on any node.
// Read it first, then load the state that the room's messages change, and have the
// client follow from it: no change can fall between the two, though the state may
// already hold the first messages.
//
// A mounted router answers for the outermost router above it that keeps the room.
func (r *Router) Position(room string) (string, error) {
	for _, owner := range slices.Backward(r.lineage(make([]*Router, 0, 4))) {
		if position, err := owner.ready().Hub().Position(room); !errors.Is(err, ErrNotKept) {
			return position, err
		}
	}
	return "", ErrNotKept
}
