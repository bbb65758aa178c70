package router

import (
	"context"
	"errors"

	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/runner"
)

// Remove has every member of the room members, such as "user:7", leave room, on every
// node. Its followers and watchers are told, and do not follow again by themselves.
// To keep a user out, refuse the next Join or Follow too.
//
// Remove returns nil once every live node has done it. If one has not answered within
// 5 seconds it returns an error, and the nodes that were reached have still done it.
func (r *Router) Remove(members, room string) (err error) {
	for _, hub := range r.hubs() {
		err = errors.Join(err, hub.RemoveMembers(members, room))
	}
	return err
}

// RoomInfo is a room, and its number of members on all nodes.
type RoomInfo struct {
	Name    string `json:"name"`
	Members int    `json:"members"`
}

// ErrRoomsCut comes with a list of [Router.Rooms] that is right as far as it goes.
var ErrRoomsCut = rooms.ErrListCut

// Rooms returns the rooms that have members on any node, and whose names begin with
// prefix, sorted by name. If a live node has not answered within 5 seconds, or when
// ctx ends, it returns what the others said, and an error.
//
// A list ends with [ErrRoomsCut] at 250,000 rooms, or where one node's names pass
// 6 MiB, or its even share of 16 MiB.
func (r *Router) Rooms(ctx context.Context, prefix string) (list []RoomInfo, err error) {
	runner.Await(func() {
		var sizes []rooms.Size
		sizes, err = rooms.List(ctx, r.hubs(), prefix)
		list = make([]RoomInfo, len(sizes))
		for i, size := range sizes {
			list[i] = RoomInfo(size)
		}
	})
	return list, err
}

// hubs returns those whose rooms the router reaches.
func (r *Router) hubs() (hubs []*rooms.Hub) {
	for _, owner := range r.lineage(nil) {
		hubs = append(hubs, owner.ready().Hub())
	}
	return hubs
}
