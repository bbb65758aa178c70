package router

import (
	"errors"
	"iter"
	"slices"
)

// Publish sends data to every member of a room, on every node, in each member's
// codec. Without a codec a string is sent as text and a []byte as binary. Publish
// never waits for a member: one that is too far behind is closed with 1008.
//
// In a room that [WithHistory] keeps, data goes to the room's log first, and
// reaches nobody if the broker does not take it.
//
// Rooms belong to the router that accepted the connections. A mounted router
// publishes to the rooms of the routers above it as well.
//
// A member gets all that is published on its node between its Join and its Leave or close.
// When 256 KiB wait for one worker, or a quarter of the write queue if that is less,
// Publish does the writes itself, which slows it to the speed of the kernel.
func (r *Router) Publish(room string, data any) (err error) {
	unserved := ErrNotKept // a Keyed value needs one router that keeps the room, and all with members
	for _, owner := range r.lineage(make([]*Router, 0, 4)) {
		hub := owner.ready().Hub()
		failure := hub.Publish(room, data, nil)
		if errors.Is(failure, ErrNotKept) && hub.Members(room) == 0 {
			continue
		}
		if unserved = nil; err == nil {
			err = failure
		} else {
			err = errors.Join(err, failure)
		}
	}
	if unserved != nil {
		return unserved
	}
	return err
}

// Members returns how many connections in this process Publish would reach.
func (r *Router) Members(room string) (count int) {
	for _, owner := range r.lineage(make([]*Router, 0, 4)) {
		count += owner.ready().Hub().Members(room)
	}
	return count
}

// Sockets yields the members of a room in this process, in no order: those that
// Members would count when the loop begins. The loop may join, leave, send and close.
func (r *Router) Sockets(room string) iter.Seq[*Socket] {
	return func(yield func(*Socket) bool) {
		for _, owner := range r.lineage(make([]*Router, 0, 4)) {
			for _, s := range owner.ready().Sockets(room) {
				if !yield((*Socket)(s)) {
					return
				}
			}
		}
	}
}

// Disconnect closes the connection of every member of a room, on every node, as
// [Socket.CloseWithStatus] does. To sign a user out everywhere, have each of the
// user's connections join a room that is named after the user.
//
// Other nodes are told at most once, as with Publish. If the broker is down,
// Disconnect closes the members on this node and returns an error.
func (r *Router) Disconnect(room string, status Status, reason string) (err error) {
	for _, owner := range r.lineage(make([]*Router, 0, 4)) {
		err = errors.Join(err, owner.ready().Hub().Disconnect(room, int(status), reason))
	}
	return err
}

func (r *Router) addRoomStats(stats *Stats) {
	hub := r.ready().Hub()
	stats.Rooms = hub.Rooms()
	stats.UnheardRooms = min(hub.UnheardRooms(), stats.Rooms)
}

// lineage adds r and the routers above it to known, each once.
func (r *Router) lineage(known []*Router) []*Router {
	if slices.Contains(known, r) {
		return known
	}
	known = append(known, r)
	if parents := r.parents.Load(); parents != nil {
		for _, parent := range *parents {
			known = parent.lineage(known)
		}
	}
	return known
}

// mountIn lets parent's connections use r's codecs, and r reach parent's rooms.
func (r *Router) mountIn(parent *Router) {
	parent.ready().Mounted(r.ready().Endpoint)
	r.mu.Lock()
	defer r.mu.Unlock()
	parents := []*Router{parent}
	if known := r.parents.Load(); known != nil {
		parents = append(parents, *known...)
	}
	r.parents.Store(&parents)
}
