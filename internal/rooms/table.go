package rooms

import (
	"hash/maphash"
	"strings"
	"sync"

	"github.com/pollmux/pollmux/internal/rooms/history"
	"github.com/pollmux/pollmux/internal/table"
)

// room exists while it has members. The lock of its bucket guards it.
type room struct {
	name    string
	size    int
	members []int32       // by formatID
	formats formatSet     // those that have members
	shards  []*shard      // only appended to, so a copy of the slice can be read without the lock
	feed    *history.Feed // set in a kept room; each member holds it
}

// count adds members of a format, or with a negative number takes them off.
func (r *room) count(id formatID, members int32) {
	for int(id) >= len(r.members) {
		r.members = append(r.members, 0)
	}
	r.size += int(members)
	r.members[id] += members
	if r.members[id] > 0 {
		r.formats |= 1 << id
	} else {
		r.formats &^= 1 << id
	}
}

// bucket holds some of a hub's rooms, so that calls on different rooms seldom share a lock.
type bucket struct {
	mu    sync.RWMutex
	rooms table.Map[string, *room]
	_     [24]byte // fills a cache line
}

const buckets = 128

var bucketSeed = maphash.MakeSeed()

func (h *Hub) bucketOf(name string) *bucket {
	return &h.buckets[maphash.String(bucketSeed, name)%buckets]
}

// audience returns a copy of a room, which is empty if there is none. Its members
// field must not be read.
func (h *Hub) audience(name string) room {
	b := h.bucketOf(name)
	b.mu.RLock()
	defer b.mu.RUnlock()
	if r := b.rooms.Get(name); r != nil {
		return *r
	}
	return room{}
}

// Members returns the number of members that a room has in this process.
func (h *Hub) Members(name string) int { return h.audience(name).size }

// Rooms returns the number of rooms with members in this process.
func (h *Hub) Rooms() (count int) {
	for i := range h.buckets {
		b := &h.buckets[i]
		b.mu.RLock()
		count += b.rooms.Len()
		b.mu.RUnlock()
	}
	return count
}

// enter counts a member into a room, and returns the room's shard on its lane.
func (h *Hub) enter(name string, feed *history.Feed, l *lane, f *format) *shard {
	b := h.bucketOf(name)
	b.mu.Lock()
	defer b.mu.Unlock()
	r := b.rooms.Get(name)
	if r == nil {
		r = &room{name: strings.Clone(name), feed: feed}
		b.rooms.Put(r.name, r)
	}
	r.count(f.id, 1)
	for _, s := range r.shards {
		if s.lane == l {
			return s
		}
	}
	s := &shard{room: r, lane: l}
	r.shards = append(r.shards, s)
	return s
}

// reformat counts a member of a room under another format.
func (h *Hub) reformat(r *room, from, to formatID) {
	b := h.bucketOf(r.name)
	b.mu.Lock()
	defer b.mu.Unlock()
	r.count(from, -1)
	r.count(to, 1)
}

// exit undoes enter and claim.
func (h *Hub) exit(r *room, id formatID) {
	b := h.bucketOf(r.name)
	b.mu.Lock()
	r.count(id, -1)
	if r.size == 0 {
		b.rooms.Remove(r.name)
	}
	b.mu.Unlock()
	h.release(r.name, r.feed)
}
