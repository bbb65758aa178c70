package router

import (
	"errors"
	"slices"

	"github.com/pollmux/pollmux/ctx"
	"github.com/pollmux/pollmux/internal/rooms"
)

// ErrNotKept is the error of Follow, Position and a [Keyed] Publish for a room that [WithHistory] does not keep.
var ErrNotKept = rooms.ErrNotKept

// FollowOption changes where [Context.Follow] begins.
type FollowOption = ctx.FollowOption

// Backlog makes a Follow without a position begin up to n messages back, as a chat
// shows recent lines to a newcomer. It gives fewer if the room's history has no
// more, if they would fill half of the connection's write queue, or if the broker is too
// slow to bring them.
func Backlog(n int) FollowOption { return ctx.Backlog(n) }

// FromStart makes a Follow without a position begin with the room's first message, or
// else reply "missed". It suits a room that holds one answer, piece by piece: a page
// that reloads gets all of it, or knows that it did not. It comes before a [Backlog].
// A room whose history has expired counts as a new one.
func FromStart() FollowOption { return ctx.FromStart() }

// Keyed makes a Publish of v safe to repeat. A kept room takes one value for each key,
// from all nodes together, within 5 minutes or its history's ttl if that is less. A
// repeat returns nil. For any other room, Publish returns [ErrNotKept]. If the broker fails,
// the error reaches a client with the code "busy", and a request with retry is repeated.
//
// key has at most 256 bytes, and clients never see it. An empty key, as from a client
// that does not retry, publishes v each time. Keyed may wrap or be wrapped by [Named].
func Keyed(key string, v any) any { return rooms.Keyed{Key: key, Value: v} }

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
