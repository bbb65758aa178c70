package load

import "time"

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

// publish returns the number of a new publish.
func (l *ledger) publish(sent time.Time) int {
	l.publishes = append(l.publishes, publication{sent: sent})
	return len(l.publishes) - 1
}

func (l *ledger) knows(number int) bool { return number > 0 && number < len(l.publishes) }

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
