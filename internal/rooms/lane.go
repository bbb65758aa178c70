package rooms

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/runner"
	"github.com/pollmux/pollmux/internal/table"
)

const (
	// A long job goes on for timeSlice, and then lets the worker serve what is ready.
	timeSlice = time.Millisecond
	// membersPerStep are written to between two looks at the clock.
	membersPerStep = 32
)

// lane orders the publications for the members on one worker, and writes them.
//
// Shards with waiting publications take turns, a step each, so a small room does not
// wait for a large one.
type lane struct {
	limit int    // of waitingBytes; each publisher may pass it once
	task  func() // l.run, allocated once

	// latest is the number of the newest publication. It changes under mu.
	latest atomic.Uint64
	// full is set when waitingBytes reaches the limit, until it is down to half. It
	// changes under mu.
	full atomic.Bool

	stepping sync.Mutex // held for one step

	mu           sync.Mutex
	first, last  *shard // the queue of those with waiting publications
	waitingBytes int
	poster       Conn // through which task was posted; nil while it is neither due nor running
}

// shard is the part of a room on one lane. The lane's lock guards all but its first two fields.
type shard struct {
	room    *room
	lane    *lane
	members table.List[*member]
	waiting []numbered // ascending
	next    *shard     // in the lane's queue

	// A pass brings every member up to one number. It walks from the end: remove only
	// moves a member towards the start, so none is missed.
	upTo      uint64 // 0 between passes
	unvisited int
}

type numbered struct {
	number uint64
	*publication
}

func newLane(limit int) *lane {
	l := &lane{limit: limit}
	l.task = l.run
	return l
}

// add returns the index of the new member.
func (s *shard) add(m *member) int32 {
	s.members.Push(m)
	return int32(s.members.Len() - 1)
}

// remove fills the place at index with the last member.
func (s *shard) remove(index int32) {
	moved := *s.members.At(s.members.Len() - 1)
	for seat := range moved.seats() {
		if seat.shard == s {
			seat.index = index
			break
		}
	}
	*s.members.At(int(index)) = moved
	s.members.Pop()
}

// before copies the members just before index end, the last first, and returns how many
// are before those. A walk in one direction lets the processor fetch ahead.
func (s *shard) before(end int, into *[membersPerStep]*member) (members []*member, left int) {
	end = min(end, s.members.Len())
	left = max(end-len(into), 0)
	for i := range end - left {
		into[i] = *s.members.At(end - 1 - i)
	}
	return into[:end-left], left
}

// after returns the waiting publications with a higher number.
func (s *shard) after(number uint64) []numbered {
	first := len(s.waiting)
	for first > 0 && s.waiting[first-1].number > number {
		first--
	}
	return s.waiting[first:]
}

// push queues a publication for the shard's members. Callers help the lane.
func (s *shard) push(p *publication) {
	l := s.lane
	l.mu.Lock()
	if s.members.Len() == 0 {
		l.mu.Unlock()
		return
	}
	if len(s.waiting) == 0 {
		l.enqueue(s)
	}
	s.waiting = append(s.waiting, numbered{l.latest.Add(1), p})
	if l.waitingBytes += p.size; l.waitingBytes >= l.limit {
		l.full.Store(true)
	}
	var poster Conn
	if l.poster == nil {
		poster = (*s.members.At(0)).conn
		l.poster = poster
	}
	l.mu.Unlock()
	if poster != nil {
		poster.Post(l.task)
	}
}

// enqueue needs mu.
func (l *lane) enqueue(s *shard) {
	if l.first == nil {
		l.first = s
	} else {
		l.last.next = s
	}
	l.last = s
}

// run writes for one slice, on the worker.
func (l *lane) run() {
	for begin := time.Now(); l.step() && time.Since(begin) < timeSlice; {
		continue
	}
	l.mu.Lock()
	if l.first == nil {
		l.poster = nil
	}
	poster := l.poster
	l.mu.Unlock()
	if poster != nil {
		poster.Post(l.task)
	}
}

// help has the caller do the lane's work while the lane is full, which slows a
// publisher to the speed of the writes without ever waiting for a client.
func (l *lane) help() {
	if !l.full.Load() {
		return
	}
	runner.Await(func() {
		for share := newShare(); l.full.Load() && l.step(); {
			share.yieldIfDue()
		}
	})
}

// step takes the first shard of the queue a little further in its pass. It reports
// whether there is more to do.
func (l *lane) step() (more bool) {
	l.stepping.Lock()
	defer l.stepping.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.first
	if s == nil {
		return false
	}
	if s.upTo == 0 {
		s.upTo, s.unvisited = s.waiting[len(s.waiting)-1].number, s.members.Len()
	}
	var few [membersPerStep]*member
	members, left := s.before(s.unvisited, &few)
	upTo := s.upTo

	l.mu.Unlock()
	// In a large room the members and their connections are out of the cache. Read in a
	// row they arrive side by side, where each write would wait for its own in turn.
	for _, m := range members {
		m.conn.Queued()
	}
	for _, m := range members {
		m.reach(upTo)
	}
	l.mu.Lock()

	if s.unvisited = left; left == 0 {
		l.endPass(s)
	}
	if l.first, s.next = s.next, nil; l.first == nil {
		l.last = nil
	}
	if len(s.waiting) > 0 {
		l.enqueue(s)
	}
	return l.first != nil
}

// endPass forgets the publications that every member of s has had. It needs mu.
func (l *lane) endPass(s *shard) {
	written := len(s.waiting) - len(s.after(s.upTo))
	for _, p := range s.waiting[:written] {
		l.waitingBytes -= p.size
	}
	if s.waiting, s.upTo = slices.Delete(s.waiting, 0, written), 0; len(s.waiting) == 0 {
		s.waiting = nil
	}
	if l.waitingBytes <= l.limit/2 {
		l.full.Store(false)
	}
}

// share lets a long job off the loop share its core with the workers, which the
// runtime would otherwise keep waiting for 10 ms at a time.
type share struct{ since time.Time }

func newShare() share { return share{time.Now()} }

func (s *share) yieldIfDue() {
	if time.Since(s.since) >= timeSlice {
		runtime.Gosched()
		s.since = time.Now()
	}
}
