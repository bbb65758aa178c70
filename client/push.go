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
	var room *Room
	if e.Pos != "" && e.ID == "" {
		var wanted bool
		if room, wanted = c.admit(e); !wanted {
			return
		}
	}
	c.hooks.put(func() { c.deliver(e, room) }, e.cost())
}

// deliver runs the hooks for a frame. room is its follow, if it has one.
func (c *Client) deliver(e envelope, room *Room) {
	if c.life.Err() != nil || room != nil && !room.advance(e.Pos) {
		return
	}
	switch {
	case e.Event == "" || e.Event == eventItem || e.Room == "": // without a room, the key is the application's own
		c.deliverMessage(e, room)
	case e.Event == eventPresence:
		c.deliverPresence(e)
	case e.Event == eventMissed:
		if room != nil {
			room.run(room.onMissed)
		}
	}
}

func (c *Client) deliverMessage(e envelope, room *Room) {
	origin := Origin{Path: e.Path, Room: e.Room}
	c.mu.Lock()
	listeners := c.listeners[e.Path]
	c.mu.Unlock()
	switch {
	case len(listeners) > 0:
		for _, l := range listeners {
			if !l.removed.Load() {
				l.handle(e.Data, origin)
			}
		}
	case room != nil && room.onMessage != nil:
		room.onMessage(e.Data, origin)
	case c.options.OnMessage != nil:
		c.options.OnMessage(e.Data)
	}
}
