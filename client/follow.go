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
	// OnError receives the error that ended the follow. Default: the client's OnError.
	OnError func(err error)
}

type followState uint8

const (
	waiting followState = iota // for the reply to its latest request
	live
	failed  // what arrived before is still handed on
	stopped // nothing is
)

// Room is a room that a client follows.
type Room struct {
	client            *Client
	order             uint64 // among the client's follows
	path              string
	data              map[string]json.RawMessage
	onMessage         func(json.RawMessage, Origin)
	onMissed, onStart func()
	onError           func(error)

	// client.mu guards these.
	state    followState
	request  *outgoing // the latest
	started  bool
	failures int // since the last start
	name     string
	received string // the position that a new connection goes on from
	position string // the one that the hooks have got to
}

// Follow sends data, which must encode as a JSON object, to a route that calls Follow, and
// again on every new connection with the room's position as "since". It does not wait for
// the reply. An error reply ends this follow alone, unless its code is "busy" or "timeout":
// that goes to the client's OnError, and the follow asks again.
func Follow[Data any](c *Client, path string, data any, options FollowOptions[Data]) (*Room, error) {
	r := &Room{
		client: c, path: path, received: options.Since, position: options.Since,
		onMissed: options.OnMissed, onStart: options.OnStart, onError: options.OnError,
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
	r.order = c.lastID.Add(1)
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

// Stop ends the follow in this client, though a hook that has begun still finishes.
// To leave the room on the server, call a route that does so.
func (r *Room) Stop() {
	r.client.mu.Lock()
	defer r.client.mu.Unlock()
	r.stop()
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

// admit returns the follow of a frame that has a position, if any, and whether to hand the frame on.
func (c *Client) admit(e envelope) (r *Room, wanted bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r = c.owners[e.Room]; r == nil {
		return nil, true
	}
	if r.state == live {
		r.received = e.Pos
	}
	return r, r.state == live
}

// The methods below need client.mu.

func (r *Room) ended() bool { return r.state == failed || r.state == stopped }

func (r *Room) stop() {
	r.state = stopped
	r.client.unqueue(r.request)
	r.client.follows = slices.DeleteFunc(r.client.follows, func(other *Room) bool { return other == r })
}

func (r *Room) fail(err error) {
	if r.ended() {
		return
	}
	r.stop()
	r.state = failed
	r.client.hooks.put(func() { r.run(func() { r.onError(fmt.Errorf("%s: %w", r.path, err)) }) }, 0)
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
	r.state = waiting
	r.request = &outgoing{
		kind: control, id: id, frame: envelope{ID: id, Path: r.path, Data: data}.encode(),
		receive: r.start, fail: r.requestFailed,
	}
	return r.request
}

func (r *Room) requestFailed(err error) {
	if r.ended() || errors.Is(err, ErrLost) || errors.Is(err, ErrClosed) {
		return
	}
	if reply, ok := errors.AsType[*ReplyError](err); !ok || reply.Code != "busy" && reply.Code != "timeout" {
		r.fail(err)
		return
	}
	c, request := r.client, r.request
	c.report(fmt.Errorf("%s: %w", r.path, err))
	time.AfterFunc(c.options.backoff(r.failures), func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if r.request == request && !r.ended() { // otherwise a new connection has asked already
			r.ask()
		}
	})
	r.failures++
}

func (r *Room) start(reply envelope) {
	if reply.Room != "" {
		r.claim(reply.Room)
	}
	if r.ended() {
		return
	}
	restored := r.started
	r.state, r.started, r.failures = live, true, 0
	r.received = cmp.Or(reply.Pos, r.received)
	if reply.Room == "" && !restored && r.onMessage != nil {
		r.client.report(fmt.Errorf("%s replied without calling Follow, so this follow's OnMessage gets nothing", r.path))
	}
	r.client.hooks.put(func() {
		r.advance(reply.Pos)
		r.run(r.onStart)
		// A route that merely joins has no history to fill the gap from.
		if reply.Event == eventMissed || reply.Room == "" && restored {
			r.run(r.onMissed)
		}
	}, reply.cost())
}

// claim settles who gets a room's frames. The server keeps one follow of a room, the one
// that it answered last. Here the one that was made last wins.
func (r *Room) claim(name string) {
	c := r.client
	if c.owners[r.name] == r {
		delete(c.owners, r.name)
	}
	r.name = name
	rival, loser := c.owners[name], r
	if rival == nil || rival.ended() || !r.ended() && r.order > rival.order {
		c.owners[name], loser = r, rival
	} else if rival.state == live {
		rival.ask()
	}
	if loser != nil {
		loser.fail(fmt.Errorf("a later follow of the room %s replaced this one", name))
	}
}

// restoreFollows puts the follows that a lost connection had at the head of the queue.
func (c *Client) restoreFollows() {
	for _, r := range slices.Backward(c.follows) {
		if r.request.queue == nil {
			c.queue.pushFront(r.newRequest())
		}
	}
	for name, r := range c.owners {
		if r.ended() {
			delete(c.owners, name)
		}
	}
}
