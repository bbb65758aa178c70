// Package rooms delivers a published value to every member of a named room.
//
// Each worker has a lane, and a room has one shard on each lane where it has
// members. A publish encodes and frames its value once per format, adds the
// result to each shard under the lane's next number, and wakes the lane once.
// A member holds a cursor into those numbers. Catching up gathers what lies
// past the cursor in all its rooms, in order, into one write. The lane catches
// its members up at the end of the worker's turn, a millisecond at a time. A direct
// send does it first for its own connection, so it never overtakes a publish.
//
// Packages history and presence keep the rest of a room's state, and reach its
// members through the same lanes.
//
// Locks are taken in the order feed, member, and then bucket, lane or tracker. None
// of the last three is held during a write, an encoding or a call to the broker.
package rooms

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms/cluster"
	"github.com/pollmux/pollmux/internal/rooms/history"
	"github.com/pollmux/pollmux/internal/rooms/presence"
	"github.com/pollmux/pollmux/internal/runner"
)

const (
	// MaxNameLength is the length of the longest room name, in bytes.
	MaxNameLength = 256
	// MaxPerConn is the number of rooms that one connection can be in.
	MaxPerConn = 1024

	// maxLaneBytes bounds what waits in one lane, unless the write queue is small.
	maxLaneBytes = 256 << 10
)

// Errors of the calls on rooms.
var (
	ErrRoomName     = fmt.Errorf("pollmux: room name is longer than %d bytes", MaxNameLength)
	ErrTooManyRooms = fmt.Errorf("pollmux: connection is already in %d rooms", MaxPerConn)
	ErrNotKept      = errors.New("pollmux: the room has no history: see router.WithHistory")
	// ErrUnavailable is in the error of a Join or Follow that the broker failed. Trying again is safe.
	ErrUnavailable = errors.New("pollmux: the broker is unavailable")
	ErrClosed      = protocol.ErrClosed

	errShutDown = fmt.Errorf("pollmux: the router has shut down: %w", ErrClosed)
	errNotText  = nameError("pollmux: room name is not valid UTF-8, and so cannot be sent to clients")
	errNoName   = nameError("pollmux: room name is empty, and so cannot be sent to clients")
	errNoCodec  = errors.New("pollmux: history and presence need a connection with a codec")
)

// nameError is an ErrRoomName with another cause than length.
type nameError string

func (e nameError) Error() string { return string(e) }
func (e nameError) Unwrap() error { return ErrRoomName }

// Conn is a member's connection. Any goroutine may call its methods.
type Conn interface {
	// Worker returns the index of the connection's worker, which never changes.
	Worker() int
	// Post runs task on that worker at the end of its turn, even if the
	// connection has ended meanwhile. The task does not block.
	Post(task func())
	// Framing returns how the frames for Offer are made.
	Framing() protocol.Framing
	// Offer writes whole frames after everything sent before, or closes a slow
	// member. It never waits, keeps or changes frames, or calls into this package.
	Offer(frames []byte, messages, payloadBytes int)
	// Queued returns the number of bytes in the write queue.
	Queued() int
	// Close starts to close the connection. It never waits or calls into this package.
	Close(code int, reason string)
}

// Config is what a Hub needs from its router.
type Config struct {
	// Broker carries rooms to other processes. Nil keeps them in this one.
	Broker broker.Broker
	// Codecs returns the router's codecs.
	Codecs func() []*protocol.Codec
	// MaxWriteQueue is the bound of a connection's write queue, in bytes.
	MaxWriteQueue int
	// History says which rooms are kept. With a Broker, its link must be a broker.LogLink.
	History History
	// PresenceTimeout is how long a silent node stays present. Zero means 15 s.
	PresenceTimeout time.Duration
	// Log reports a failure that has no caller to return to.
	Log func(msg string, err error)
}

// Hub holds the rooms of one router. It is safe for concurrent use.
type Hub struct {
	config  Config
	relay   *relay          // nil without a broker
	keeper  *history.Keeper // nil without history
	tracker *presence.Tracker
	node    *cluster.Node
	closed  atomic.Bool

	formats formats
	lanes   sync.Map // the index of a worker → *lane
	buckets [buckets]bucket
}

// NewHub returns a hub with no rooms. It starts no goroutine. It panics if history
// is asked of a broker that keeps none.
func NewHub(config Config) *Hub {
	h := &Hub{config: config}
	if config.Broker != nil {
		h.relay = newRelay(config.Broker, h.fromBroker, config.Log)
	}
	h.node = h.newNode()
	h.keeper, h.tracker = h.newKeeper(), h.newTracker()
	return h
}

// UnheardRooms returns how many subscribed rooms cannot hear the broker now.
func (h *Hub) UnheardRooms() int {
	if h.relay == nil {
		return 0
	}
	if h.keeper != nil { // in an outage the two count the same rooms
		return max(h.relay.unheardRooms(), h.keeper.Stuck())
	}
	return h.relay.unheardRooms()
}

// Close lets go of the broker. Join and Publish fail with ErrClosed afterwards.
func (h *Hub) Close() {
	if h.closed.Swap(true) {
		return
	}
	h.node.Close()
	h.tracker.Close()
	if h.keeper != nil {
		h.keeper.Close()
	}
	if h.relay != nil {
		h.relay.close()
	}
}

// admit refuses a call that cannot succeed.
func (h *Hub) admit(name string) error {
	if len(name) > MaxNameLength {
		return ErrRoomName
	}
	if h.closed.Load() {
		return errShutDown
	}
	return nil
}

// admitAsText is admit for a call that puts the name in envelopes.
func (h *Hub) admitAsText(name string) error {
	err := h.admit(name)
	if err == nil && !utf8.ValidString(name) {
		return errNotText
	}
	return err
}

// unavailable is an error that is also ErrUnavailable, and keeps its text.
type unavailable struct{ error }

func (e unavailable) Unwrap() []error { return []error{e.error, ErrUnavailable} }

func (h *Hub) laneOf(worker int) *lane {
	l, known := h.lanes.Load(worker)
	if !known {
		limit := maxLaneBytes
		if queue := h.config.MaxWriteQueue; queue > 0 {
			limit = min(limit, max(queue/4, 1))
		}
		l, _ = h.lanes.LoadOrStore(worker, newLane(limit))
	}
	return l.(*lane)
}

// claim gets what a member needs for as long as it is one: the subscription at the
// broker, and the feed of a kept room. It may wait, so the caller holds no lock.
func (h *Hub) claim(name string, kept bool, deadline time.Time) (feed *history.Feed, err error) {
	if h.relay != nil {
		if s, active := h.relay.claim(name); !active {
			runner.Await(func() { err = h.relay.activate(s, deadline) })
		}
		if err == nil {
			h.awaitArrival(deadline)
		}
	}
	if err == nil && kept {
		if feed, err = h.keeper.Hold(name, deadline); err != nil {
			h.release(name, nil)
		}
	}
	if err != nil {
		return nil, unavailable{err}
	}
	return feed, nil
}

func (h *Hub) release(name string, feed *history.Feed) {
	if feed != nil {
		feed.Release()
	}
	if h.relay != nil {
		h.relay.release(name)
	}
}
