package client

import (
	"cmp"
	"encoding/json"
	"slices"
	"sync/atomic"
)

// Origin tells where a push came from.
type Origin struct {
	Path string // the name that the server gave it with router.Named, or ""
	Room string // the room, if the push has a name or the room has history
}

type listener struct {
	handle  func(json.RawMessage, Origin)
	removed atomic.Bool
}

// On listens for the pushes that the server named path, until remove is called.
// A push that does not decode as Data goes to OnError.
func On[Data any](c *Client, path string, handle func(data Data, origin Origin)) (remove func()) {
	l := &listener{handle: decoding(c, handle)}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listeners[path] = append(slices.Clip(c.listeners[path]), l)
	return func() {
		l.removed.Store(true)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.listeners[path] = slices.DeleteFunc(slices.Clone(c.listeners[path]), func(other *listener) bool { return other == l })
		if len(c.listeners[path]) == 0 {
			delete(c.listeners, path)
		}
	}
}

// decoding adapts a typed hook. The result runs on the goroutine of the hooks.
func decoding[Data any](c *Client, handle func(Data, Origin)) func(json.RawMessage, Origin) {
	return func(encoded json.RawMessage, origin Origin) {
		var data Data
		if err := decodeData("a push of "+cmp.Or(origin.Path, origin.Room), encoded, &data); err != nil {
			c.options.OnError(err)
			return
		}
		handle(data, origin)
	}
}

// push queues, for the hooks, a frame that answers no request.
func (c *Client) push(e envelope) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch room := c.followed(e.Room); {
	case e.Room != "" && e.Event == eventLeft:
		c.takenOut(e.Room)
	case e.Room != "" && e.Event == eventPresence:
		silent := c.isSilent(e.Room)
		c.hooks.put(func() { c.updatePresence(e, silent) }, e.cost())
	case e.Room == "" || e.Pos == "" || e.ID != "":
		c.handOn(e)
	case room == nil:
		c.early.add(e)
	default:
		follows, admitted := room.follows, make([]bool, len(room.follows))
		for i, r := range follows {
			admitted[i] = r.admit(e)
		}
		if slices.Contains(admitted, true) {
			c.hooks.put(func() { c.share(e, follows, admitted) }, e.cost())
		}
	}
}

// handOn queues a frame for the client's own hooks.
func (c *Client) handOn(e envelope) {
	c.hooks.put(func() { c.deliver(e, c.listenersOf(e.Path)) }, e.cost())
}

func (c *Client) listenersOf(path string) []*listener {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.listeners[path]
}

// share runs the hooks of a room's follows. The client's own hooks get the frame once,
// through the first follow that leaves it to them.
func (c *Client) share(e envelope, follows []*Room, admitted []bool) {
	listeners, relayed := c.listenersOf(e.Path), false
	for i, r := range follows {
		takes := len(listeners) == 0 && r.onMessage != nil
		relays := !takes && !relayed && r.advance("")
		relayed = relayed || relays
		switch {
		case !admitted[i] || !r.advance(e.Pos):
		case e.Event == eventMissed:
			r.run(r.onMissed)
		case relays:
			c.deliver(e, listeners)
		case takes && e.isMessage():
			r.onMessage(e.Data, Origin{Path: e.Path, Room: e.Room})
		}
	}
}

// deliver runs the listeners of a frame, or else OnMessage.
func (c *Client) deliver(e envelope, listeners []*listener) {
	if c.life.Err() != nil || !e.isMessage() {
		return
	}
	for _, l := range listeners {
		if !l.removed.Load() {
			l.handle(e.Data, Origin{Path: e.Path, Room: e.Room})
		}
	}
	if len(listeners) == 0 && c.options.OnMessage != nil {
		c.options.OnMessage(e.Data)
	}
}
