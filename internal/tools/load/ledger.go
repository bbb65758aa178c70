package load

import "time"

// rooms is the ledgers of a fleet's rooms. Each has a run of the followers, and they
// get the publishes in turn.
type rooms struct {
	ledgers   []ledger
	followers int
	published int
}

func newRooms(count, followers int) rooms {
	r := rooms{followers: followers, ledgers: make([]ledger, min(max(count, 1), followers))}
	for room := range r.ledgers {
		r.ledgers[room] = newLedger(r.firstFollower(room+1) - r.firstFollower(room))
	}
	return r
}

func (r *rooms) firstFollower(room int) int {
	return (room*r.followers + len(r.ledgers) - 1) / len(r.ledgers)
}

// ofFollower returns a follower's room, and its number there.
func (r *rooms) ofFollower(id uint32) (room int, follower uint32) {
	room = int(id) * len(r.ledgers) / r.followers
	return room, id - uint32(r.firstFollower(room))
}

// ofPublish returns a publish's room, and its number there.
func (r *rooms) ofPublish(number int) (room, local int) {
	return (number - 1) % len(r.ledgers), (number-1)/len(r.ledgers) + 1
}

// publish returns the number and the room of a new publish.
func (r *rooms) publish(sent time.Time) (number, room int) {
	r.published++
	room, _ = r.ofPublish(r.published)
	r.ledgers[room].publish(sent)
	return r.published, room
}

func (r *rooms) knows(number int) bool { return number > 0 && number <= r.published }

func (r *rooms) sum(of func(*ledger) int) (total int) {
	for room := range r.ledgers {
		total += of(&r.ledgers[room])
	}
	return total
}

// ledger is the account of a room's publishes, and of how far each follower has got.
//
// A server may reorder publishes that overlap, so the room's order is that in
// which they are first seen. A publish whose connection ended before the reply
// may not be in the room at all: followers owe it only if one of them sees it.
type ledger struct {
	publishes []publication // by number; the first is a blank
	followers []account
	seen      int          // the number of publishes that have a place
	behind    int          // the sum over the followers of seen - last
	unseen    map[int]bool // the numbers that are confirmed and have no place yet
}

type publication struct {
	sent  time.Time
	place int // in the room's order, from 1; 0 until it is seen
}

type account struct {
	last    int  // the place of the latest publish that it got
	excused bool // it was told of a loss, so a gap may come next
}

func newLedger(followers int) ledger {
	return ledger{publishes: make([]publication, 1), followers: make([]account, followers), unseen: map[int]bool{}}
}

func (l *ledger) publish(sent time.Time) { l.publishes = append(l.publishes, publication{sent: sent}) }

func (l *ledger) confirm(number int) {
	if l.publishes[number].place == 0 {
		l.unseen[number] = true
	}
}

// deliver records that a follower got a publish.
func (l *ledger) deliver(follower uint32, number int) (lost int64, repeated bool) {
	a, p := &l.followers[follower], &l.publishes[number]
	if p.place == 0 {
		l.seen++
		l.behind += len(l.followers)
		p.place = l.seen
		delete(l.unseen, number)
	}
	if p.place <= a.last {
		return 0, true
	}
	lost = l.skip(a, p.place-1)
	a.last, a.excused = p.place, false
	l.behind--
	return lost, false
}

// skip moves a follower over the publishes up to a place, which it did not get.
func (l *ledger) skip(a *account, place int) (lost int64) {
	gap := place - a.last
	a.last, l.behind = place, l.behind-gap
	if a.excused {
		return 0
	}
	return int64(gap)
}

// owed returns the number of deliveries that are still to come.
func (l *ledger) owed() int { return l.behind + len(l.unseen)*len(l.followers) }

// writeOff returns them as lost.
func (l *ledger) writeOff() int64 {
	lost := int64(len(l.unseen) * len(l.followers))
	clear(l.unseen)
	for i := range l.followers {
		lost += l.skip(&l.followers[i], l.seen)
	}
	return lost
}
