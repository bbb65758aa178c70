package client

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"
)

// FollowOptions are the start and the hooks of one [Follow]. All may be left out.
type FollowOptions[Data any] struct {
	// Since is the position to go on from. Default: wherever the route begins.
	Since string
	// OnMessage receives the room's messages, once and in order, except those that
	// a listener of [On] takes. One that does not decode goes to the client's OnError.
	OnMessage func(data Data, origin Origin)
	// OnMissed says that messages were lost: load your state again. It runs before any later message.
	OnMissed func()
	// OnStart runs when the server has accepted the follow, on every connection.
	OnStart func()
	// OnError receives the [*ReplyError] that ended the follow: a refusal, or the code "left" if the
	// server took the client out of the room. Default: the client's OnError.
	OnError func(err error)
}

// A leave route may be called on either side of Stop.
const justBeforeStop = 100 * time.Millisecond

type followState uint8

const (
	asking    followState = iota // its request is queued or on the way
	pausing                      // the server could not serve it, and it will ask again
	live                         // it gets the room's frames
	repeating                    // the server replays, for another follow of the room, what this one has had
	failed                       // what arrived before is still handed on
	stopped                      // nothing is
)

// Room is one follow of a room.
type Room struct {
	client            *Client
	path              string
	data              map[string]json.RawMessage
	onMessage         func(json.RawMessage, Origin)
	onMissed, onStart func()
	onError           func(error)

	// client.mu guards these.
	state    followState
	timer    *time.Timer // asks again, while it is pausing or repeating
	request  *outgoing   // the latest
	started  bool
	failures int // since the last start
	name     string
	received string // the position that a new connection goes on from
	position string // the one that the hooks have got to
	// Once it has ended, a message written since this time may be a call of the application's own leave route.
	leavingSince time.Time
}

// Follow sends data, which must encode as a JSON object, to a route that calls Follow, and
// again on every new connection with the room's position as "since". It does not wait for
// the reply. An error reply ends this follow alone, unless its code is "busy", "timeout" or
// "internal": that goes to the client's OnError, and the follow asks again. Several follows
// may share a room, each from its own start.
func Follow[Data any](c *Client, path string, data any, options FollowOptions[Data]) (*Room, error) {
	r := &Room{
		client: c, path: path, received: options.Since, position: options.Since,
		onMissed: options.OnMissed, onStart: options.OnStart, onError: options.OnError, leavingSince: time.Now(),
	}
	if options.OnMessage != nil {
		r.onMessage = decoding(c, options.OnMessage)
	}
	if r.onError == nil {
		r.onError = c.options.OnError
	}
	encoded, err := encodeData(path, data)
	if err != nil {
		return nil, err
	}
	if decodeData(path, encoded, &r.data) != nil {
		return nil, fmt.Errorf("%s: the data of a follow must be an object, so that since can be added to it", path)
	}
	if r.data == nil {
		r.data = map[string]json.RawMessage{}
	}

	c.start()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.state == Closed {
		return nil, fmt.Errorf("%s: %w", path, ErrClosed)
	}
	c.follows = append(c.follows, r)
	r.ask()
	return r, nil
}

// Name returns the server's name for the room, or "" before the server has replied.
func (r *Room) Name() string {
	r.client.mu.Lock()
	defer r.client.mu.Unlock()
	return r.name
}

// Position returns the position of the last message handed on; inside OnMessage, of that
// message. Store it, and pass it as Since another day.
func (r *Room) Position() string {
	r.client.mu.Lock()
	defer r.client.mu.Unlock()
	return r.position
}

// Stop ends the follow, though a hook that has begun still finishes. If it was the room's
// last, the client leaves the room, and nothing more of it reaches any hook.
func (r *Room) Stop() {
	r.client.mu.Lock()
	defer r.client.mu.Unlock()
	r.end(stopped)
}

// advance moves to the position of a frame that is about to be handed on, unless the follow was stopped.
func (r *Room) advance(position string) bool {
	r.client.mu.Lock()
	defer r.client.mu.Unlock()
	if r.state != stopped {
		r.position = cmp.Or(position, r.position)
	}
	return r.state != stopped
}

// run calls a hook, if there is one and the follow was not stopped.
func (r *Room) run(hook func()) {
	if hook != nil && r.advance("") {
		hook()
	}
}

// The methods below need client.mu.

func (r *Room) accepted() bool { return r.state == live || r.state == repeating }
func (r *Room) ended() bool    { return r.state == failed || r.state == stopped }

func (r *Room) enter(state followState) {
	if r.timer != nil {
		r.timer.Stop()
	}
	r.state, r.timer = state, nil
}

// enterFor asks again if the state lasts that long.
func (r *Room) enterFor(state followState, limit time.Duration) {
	r.enter(state)
	var timer *time.Timer
	timer = time.AfterFunc(limit, func() {
		r.client.mu.Lock()
		defer r.client.mu.Unlock()
		if r.timer == timer {
			r.ask()
		}
	})
	r.timer = timer
}

// admit moves to the position of a frame that has arrived, and tells whether it is for this follow.
func (r *Room) admit(e envelope) bool {
	if r.state == repeating && (e.Pos == r.received || e.Event == eventMissed) {
		r.enter(live)
		if e.Pos == r.received {
			return false
		}
	}
	if r.state == live {
		r.received = e.Pos
	}
	return r.state == live
}

func (r *Room) end(state followState) {
	c := r.client
	if c.unqueue(r.request) || r.state != asking { // otherwise a reply will come
		c.early.answered(r, envelope{})
	}
	r.enter(state)
	if time.Since(r.leavingSince) > justBeforeStop {
		r.leavingSince = time.Now().Add(-justBeforeStop)
	}
	c.follows = without(c.follows, r)
	c.unseat(r)
	c.leaveSilentRooms()
}

func (r *Room) fail(err error) {
	if !r.ended() {
		r.end(failed)
		r.client.hooks.put(func() { r.run(func() { r.onError(fmt.Errorf("%s: %w", r.path, err)) }) }, 0)
	}
}

func (r *Room) ask() {
	r.client.queue.push(r.newRequest())
	r.client.wakeWriter()
}

func (r *Room) newRequest() *outgoing {
	if r.received != "" {
		r.data["since"], _ = json.Marshal(r.received)
	}
	data, _ := json.Marshal(r.data)
	id := r.client.newID(requestPrefix)
	r.enter(asking)
	if !r.started {
		r.client.early.expect(r)
	}
	r.request = &outgoing{
		kind: following, id: id, frame: envelope{ID: id, Path: r.path, Data: data}.encode(),
		receive: r.start, fail: r.requestFailed,
	}
	return r.request
}

func (r *Room) requestFailed(err error) {
	c := r.client
	reply, isReply := errors.AsType[*ReplyError](err)
	switch {
	case !isReply: // the next connection asks again
	case r.ended() || !reply.notNow() && reply.Code != codeInternal:
		c.early.answered(r, envelope{})
		r.fail(err)
	default:
		c.report(fmt.Errorf("%s: %w", r.path, err))
		r.enterFor(pausing, c.options.backoff(r.failures))
		r.failures++
		c.leaveSilentRooms()
	}
}

func (r *Room) start(reply envelope) {
	c := r.client
	defer c.leaveSilentRooms()
	c.early.answered(r, reply)
	wasSilent := c.isSilent(reply.Room)
	if reply.Room != "" {
		c.seat(r, reply)
	}
	if r.ended() {
		return
	}
	// A route may ignore "since", and one that merely joins has no history to fill a gap from.
	missed := reply.Event == eventMissed || cmp.Or(r.received, reply.Pos) != reply.Pos
	if reply.Room == "" {
		missed = r.started
		if !r.started && r.onMessage != nil {
			c.report(fmt.Errorf("%s replied without calling Follow, so this follow's OnMessage gets nothing", r.path))
		}
	}
	r.enter(live)
	r.started, r.failures, r.received = true, 0, cmp.Or(reply.Pos, r.received)
	c.hooks.put(func() {
		r.advance(reply.Pos)
		r.run(r.onStart)
		if missed {
			r.run(r.onMissed)
		}
		if wasSilent {
			r.run(func() { c.announcePresence(reply.Room) })
		}
	}, reply.cost())
}

// without leaves follows as it is, because queued hooks may hold it.
func without(follows []*Room, r *Room) []*Room {
	return slices.DeleteFunc(slices.Clone(follows), func(other *Room) bool { return other == r })
}
