package client

import (
	"slices"
	"time"
)

// sharedRoom is the follows of one room, which the server sees as one. A room without
// any is silent for as long as the server may send it. Client.mu guards it, and all in this file needs that.
type sharedRoom struct {
	follows []*Room // the first serves the client's own hooks; replaced, never changed
	place   place
	leaveID string // of the latest leave event
	// While it is silent, that of the follow whose end made it so.
	leavingSince time.Time
	// Until this time, "left" may come from a leave route that a newer follow overtook.
	ownLeaveUntil time.Time
}

// place is what a connection is in a room, as far as its client knows.
type place uint8

const (
	unknown  place = iota // it may be a member
	follower              // until the client sends the leave event
	outside               // so what comes of the room now is for a new Join
)

// followed returns nil for a room whose frames need no follow, and none stops.
func (c *Client) followed(name string) *sharedRoom {
	if room := c.rooms[name]; room != nil && room.place != outside {
		return room
	}
	return nil
}

func (c *Client) isSilent(name string) bool {
	room := c.followed(name)
	return room != nil && len(room.follows) == 0
}

// seat puts a follow in the room that a reply names. The server starts a room over at each follow
// of it, so the others skip the replay up to their own position, and ask again should it never come.
func (c *Client) seat(r *Room, reply envelope) {
	room := c.rooms[reply.Room]
	if room == nil {
		room = &sharedRoom{leavingSince: r.leavingSince}
		c.rooms[reply.Room] = room
	} else if len(room.follows) == 0 && r.request.behind.After(room.leavingSince) {
		room.ownLeaveUntil = r.request.behind.Add(c.options.Timeout)
	}
	room.place = follower
	for _, other := range room.follows {
		if other.accepted() && other.received == reply.Pos {
			other.enter(live)
		} else if other.accepted() {
			other.enterFor(repeating, c.options.Timeout)
		}
	}
	if r.name != reply.Room {
		c.unseat(r)
		r.name = reply.Room
	}
	switch {
	case r.ended():
	case len(room.follows) > 0 && !room.follows[0].accepted() && room.follows[0].received == reply.Pos:
		// The client's own hooks do not wait for a first follow that may never return.
		room.follows = append([]*Room{r}, without(room.follows, r)...)
	case !slices.Contains(room.follows, r):
		room.follows = append(slices.Clip(room.follows), r)
	}
}

func (c *Client) unseat(r *Room) {
	if room := c.rooms[r.name]; room != nil && slices.Contains(room.follows, r) {
		room.follows, room.leavingSince = without(room.follows, r), r.leavingSince
	}
}

// leaveSilentRooms waits while any follow is asking: it may be for the same room, and the leave would undo it.
func (c *Client) leaveSilentRooms() {
	if c.conn == nil || c.state == Closed || slices.ContainsFunc(c.follows, func(r *Room) bool { return r.state == asking }) {
		return
	}
	for name, room := range c.rooms {
		if room.place == follower && len(room.follows) == 0 {
			room.place, room.leaveID = unknown, c.newID(leavePrefix)
			// In the client's queue, it stays behind what was sent before Stop.
			c.queue.push(&outgoing{kind: control, frame: envelope{ID: room.leaveID, Room: name, Event: eventLeave}.encode()})
			c.wakeWriter()
		}
	}
}

// leaveDone takes the answer of a server that knows the leave event. It also forgets
// the rooms that were left too long ago for a leave route to be running.
func (c *Client) leaveDone(answer envelope) {
	for name, room := range c.rooms {
		switch {
		case room.place == outside && time.Since(room.leavingSince) > c.options.Timeout:
			delete(c.rooms, name)
		case room.leaveID == answer.ID && len(room.follows) == 0:
			c.dropPresence(name)
			if answer.Room == "" && room.place == unknown {
				room.place = outside
			}
		}
	}
}

// takenOut acts on the event "left".
func (c *Client) takenOut(name string) {
	c.dropPresence(name)
	room := c.rooms[name]
	if room == nil {
		return
	}
	room.place = unknown
	if len(room.follows) == 0 {
		room.place = outside
	}
	for _, r := range room.follows {
		if r.accepted() && time.Now().Before(room.ownLeaveUntil) {
			r.ask()
		} else if r.accepted() {
			r.fail(&ReplyError{Code: eventLeft, Message: "the server took this client out of the room " + name})
			if len(room.follows) == 0 {
				delete(c.rooms, name) // so that a later Join is heard
			}
		}
	}
}

// restoreFollows puts the follows that a lost connection had at the head of the queue.
func (c *Client) restoreFollows() {
	c.queue.removeAll(control)
	c.early.clear()
	for _, r := range slices.Backward(c.follows) {
		if r.request.queue == nil {
			c.queue.pushFront(r.newRequest())
		} else if !r.started {
			c.early.expect(r)
		}
	}
	for name, room := range c.rooms {
		if *room = (sharedRoom{follows: room.follows}); len(room.follows) == 0 {
			delete(c.rooms, name)
		}
	}
}
