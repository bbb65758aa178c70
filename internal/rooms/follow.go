package rooms

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms/history"
)

// nextTryTime is how long a room stays held for a follower whose replay was not read in
// time. The read goes on, and the client's next try finds what it has brought.
const nextTryTime = time.Minute

// FollowRequest is a client's wish to follow a room.
type FollowRequest struct {
	Room, Since string
	// Backlog is how many messages back to begin, without Since.
	Backlog int
	// FromStart begins before the first message, without Since.
	FromStart bool
	// Reply is the id of the first frame.
	Reply codecs.ID
}

// FollowOption is ctx.FollowOption.
type FollowOption struct {
	backlog   int
	fromStart bool
}

// Backlog returns the option that sets FollowRequest.Backlog.
func Backlog(n int) FollowOption { return FollowOption{backlog: n} }

// FromStart returns the option that sets FollowRequest.FromStart.
func FromStart() FollowOption { return FollowOption{fromStart: true} }

// Apply changes the request as an option says.
func (r *FollowRequest) Apply(option FollowOption) {
	r.Backlog, r.FromStart = option.backlog, r.FromStart || option.fromStart
}

// Follow is Join for a kept room that also writes, in one piece, "start" or
// "missed" and the messages from there to the head. It replaces an earlier Join
// or Follow of the room. After an error, nothing has changed or been written.
func (h *Hub) Follow(m *Member, conn Conn, c *protocol.Codec, request FollowRequest) error {
	name := request.Room
	if err := cmp.Or(h.requireKept(name), canGetEvents(name, c != nil), h.canStart(request)); err != nil {
		return err
	}
	f, err := h.formats.of(c, conn.Framing())
	if err != nil {
		return err
	}
	state, deadline := h.stateOf(m, conn), brokerDeadline()
	if _, err := state.checkSeat(name, 0); err != nil {
		return err
	}
	feed, err := h.claim(name, true, deadline)
	if err != nil {
		return err
	}

	wanted := history.Request{
		Since:     request.Since,
		Backlog:   request.Backlog,
		MaxBytes:  h.replayBytes(conn.Queued()),
		FromStart: request.FromStart,
		Frame: func(e *history.Entry) *frame {
			shared, err := h.entryFrame(feed, e, f)
			if err != nil {
				h.logUndelivered(name, err)
			}
			return shared
		},
	}
	replay, err := feed.Follow(wanted, deadline)
	if errors.Is(err, context.DeadlineExceeded) {
		time.AfterFunc(nextTryTime, func() { h.release(feed.Room(), feed) })
		return unavailable{err}
	} else if err != nil {
		h.release(name, feed)
		return unavailable{err}
	}

	// The member is seated under the feed's lock, so the next delivery follows the
	// replay. The write needs only its own.
	state.mu.Lock()
	defer state.mu.Unlock()
	b, upTo, err := h.seatFollower(state, feed, f)
	feed.Unlock()
	if err != nil {
		return err
	}
	header := eventAt(feed, replay.From, eventStart)
	if header.ID = request.Reply; replay.Missed {
		header.Event = eventMissed
	}
	first := h.frameEvent(f, header, nil)
	b.add(&first)
	for _, replayed := range replay.Frames {
		b.add(replayed)
	}
	state.finish(b, upTo)
	return nil
}

// seatFollower begins an advance in which the member becomes a follower. It takes
// over the caller's claim. The caller holds the locks of the feed and the member.
func (h *Hub) seatFollower(m *member, feed *history.Feed, f *format) (b *batch, upTo uint64, err error) {
	s, err := m.seatIn(feed.Room())
	if s == nil && err == nil {
		in := h.enter(feed.Room(), feed, m.lane, f)
		b, upTo = m.begin(func() { m.sit(in, f.id).roles = following })
		return b, upTo, nil
	}
	h.release(feed.Room(), feed)
	if err != nil {
		return nil, 0, err
	}
	h.reformat(s.shard.room, s.format, f.id)
	b, upTo = m.begin(func() { s.format, s.roles = f.id, s.roles|following })
	return b, upTo, nil
}

// canGetEvents refuses a member that could not tell which room an event is about.
func canGetEvents(name string, hasCodec bool) error {
	switch {
	case name == "":
		return errNoName
	case !hasCodec:
		return errNoCodec
	}
	return nil
}
