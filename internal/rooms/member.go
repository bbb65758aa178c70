package rooms

import (
	"iter"
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

// Member is a connection's part in the rooms of one hub. The zero value is
// ready, and is one word until the first Join. It must not be copied.
type Member struct {
	state atomic.Pointer[member]
}

// ended is the cursor of a member whose connection has ended. Its seats are in no
// shard, and only say where it was.
const ended = math.MaxUint64

// neverJoined is the state of every Member that ended without having joined a room.
var neverJoined = func() *member {
	m := new(member)
	m.cursor.Store(ended)
	return m
}()

// member fits in 64 bytes together with its first seat.
type member struct {
	conn Conn
	lane *lane

	// mu is held from gathering publications until they are written, which
	// keeps them in order when several goroutines catch the member up.
	mu sync.Mutex
	// cursor is the lane's number up to which everything has been written.
	cursor atomic.Uint64
	// first heads the list of seats. Changing the list takes mu and the lane's
	// lock; reading it takes either.
	first seat
}

// seat is the membership of one room.
type seat struct {
	shard  *shard // nil in a vacant first seat
	next   *seat
	index  int32 // in shard.members; guarded by the lane's lock alone
	format formatID
	former formatID // serves when a publication has no frame in format
	roles  role     // guarded by the member's lock
}

// role is a set of things that a member has asked of a room.
type role uint8

const (
	following role = 1 << iota // gets the events of history
	attending                  // is known to the tracker
	wantsList                  // has asked to watch presence
	joined                     // is there by a Join, which the client cannot undo
	watching                   // has had its list, and gets the events of presence
)

func (m *member) hasEnded() bool { return m.cursor.Load() == ended }

// seats yields the occupied seats.
func (m *member) seats() iter.Seq[*seat] {
	return func(yield func(*seat) bool) {
		for s := &m.first; s != nil; s = s.next {
			if s.shard != nil && !yield(s) {
				return
			}
		}
	}
}

// find returns the member's seat in a room, or else nil and its number of seats.
func (m *member) find(name string) (found *seat, taken int) {
	for s := range m.seats() {
		if s.shard.room.name == name {
			return s, 0
		}
		taken++
	}
	return nil, taken
}

// sit adds the member to a shard. The caller holds both locks.
func (m *member) sit(in *shard, f formatID) *seat {
	s := &m.first
	if s.shard != nil {
		s = &seat{next: m.first.next}
		m.first.next = s
	}
	s.shard, s.format, s.former, s.roles, s.index = in, f, f, 0, in.add(m)
	return s
}

// vacate undoes sit. The caller holds both locks.
func (m *member) vacate(s *seat) {
	s.shard.remove(s.index)
	s.shard = nil
	for before := &m.first; s != &m.first && before != nil; before = before.next {
		if before.next == s {
			before.next = s.next
			return
		}
	}
}

// CatchUp writes every publication that waits for the member. Call it before
// a direct send and before a close, holding no lock that Offer takes.
func (m *Member) CatchUp() {
	if state := m.state.Load(); state != nil && state != neverJoined {
		state.reach(state.lane.latest.Load())
	}
}

// reach returns once the publications up to number have been written.
func (m *member) reach(number uint64) {
	if m.cursor.Load() >= number {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.cursor.Load() < number {
		m.advance(nil)
	}
}

// advance writes all that waits for the member. A change of seats runs at the
// very point in the lane's order where the cursor comes to rest, so the member
// gets nothing from before a Join and everything from before a Leave. The
// caller holds m.mu.
func (m *member) advance(changeSeats func()) { m.finish(m.begin(changeSeats)) }

// begin is the first half of advance. The caller may add to the batch, and holds
// m.mu until finish has returned.
func (m *member) begin(changeSeats func()) (b *batch, upTo uint64) {
	b = batches.Get().(*batch)
	m.lane.mu.Lock()
	upTo = m.lane.latest.Load()
	b.gather(m)
	if changeSeats != nil {
		changeSeats()
	}
	m.lane.mu.Unlock()
	return b, upTo
}

func (m *member) finish(b *batch, upTo uint64) {
	b.write(m.conn, m.lane.limit)
	m.cursor.Store(upTo)
	batches.Put(b)
}

// Rooms returns the names of the member's rooms, sorted. Once the connection has
// ended, they are those that it was in then.
func (m *Member) Rooms() (names []string) {
	if state := m.state.Load(); state != nil {
		state.mu.Lock()
		defer state.mu.Unlock()
		for s := range state.seats() {
			names = append(names, s.shard.room.name)
		}
	}
	slices.Sort(names)
	return names
}

// In reports whether name is among the member's Rooms.
func (m *Member) In(name string) bool {
	state := m.state.Load()
	if state == nil {
		return false
	}
	state.mu.Lock()
	defer state.mu.Unlock()
	s, _ := state.find(name)
	return s != nil
}
