package rooms

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/runner"
	"github.com/pollmux/pollmux/internal/table"
)

// lane orders the publications for the members on one worker.
type lane struct {
	limit int    // of waitingBytes; each publisher may pass it once
	task  func() // l.run, allocated once

	// latest is the number of the newest publication. It changes under mu.
	latest atomic.Uint64
	// full says that waitingBytes has reached the limit. It changes under mu.
	full atomic.Bool

	mu           sync.Mutex
	busy         []*shard // those with waiting publications
	waitingBytes int
	posted       bool // task is queued on the worker and has not started
}

// shard is the part of a room on one lane. The lane's lock guards its slices.
type shard struct {
	room    *room
	lane    *lane
	members []*member
	waiting []numbered // ascending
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
	s.members = append(s.members, m)
	return int32(len(s.members) - 1)
}

// remove fills the place at index with the last member.
func (s *shard) remove(index int32) {
	last := len(s.members) - 1
	moved := s.members[last]
	for seat := range moved.seats() {
		if seat.shard == s {
			seat.index = index
			break
		}
	}
	s.members[index], s.members[last] = moved, nil
	s.members = s.members[:last]
	if table.WorthShrinking(last, cap(s.members)) {
		s.members = append([]*member(nil), s.members...)
	}
}

// after returns the waiting publications with a higher number.
func (s *shard) after(number uint64) []numbered {
	first := len(s.waiting)
	for first > 0 && s.waiting[first-1].number > number {
		first--
	}
	return s.waiting[first:]
}

// relieve has the caller do the lane's work while the lane is full, which slows
// a publisher to the speed of the writes without ever waiting for a client.
func (l *lane) relieve() {
	for l.full.Load() {
		runner.Await(l.drain)
	}
}

// push queues a publication for the shard's members. Callers relieve the lane.
func (s *shard) push(p *publication) {
	l := s.lane
	l.mu.Lock()
	if len(s.members) == 0 {
		l.mu.Unlock()
		return
	}
	if len(s.waiting) == 0 {
		l.busy = append(l.busy, s)
	}
	s.waiting = append(s.waiting, numbered{l.latest.Add(1), p})
	if l.waitingBytes += p.size; l.waitingBytes >= l.limit {
		l.full.Store(true)
	}
	wake, onWorker := !l.posted, s.members[0].conn
	l.posted = true
	l.mu.Unlock()
	if wake {
		onWorker.Post(l.task)
	}
}

func (l *lane) run() {
	l.mu.Lock()
	l.posted = false
	l.mu.Unlock()
	l.drain()
}

// drain writes and then forgets the publications that wait when it starts.
// Several goroutines may drain at once.
func (l *lane) drain() {
	var few [16]*shard
	l.mu.Lock()
	upTo, busy := l.latest.Load(), append(few[:0], l.busy...)
	l.mu.Unlock()

	for _, s := range busy {
		s.deliver(upTo)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	l.busy = slices.DeleteFunc(l.busy, func(s *shard) bool {
		written := len(s.waiting) - len(s.after(upTo))
		for _, p := range s.waiting[:written] {
			l.waitingBytes -= p.size
		}
		if s.waiting = slices.Delete(s.waiting, 0, written); len(s.waiting) == 0 {
			s.waiting = nil
		}
		return s.waiting == nil
	})
	l.full.Store(l.waitingBytes >= l.limit)
}

// deliver brings every member up to a number. It walks from the end, a few
// members per locking: remove only moves a member towards the start, so none
// is missed.
func (s *shard) deliver(upTo uint64) {
	var few [64]*member
	for end := math.MaxInt; end > 0; {
		s.lane.mu.Lock()
		end = min(end, len(s.members))
		count := copy(few[:], s.members[max(end-len(few), 0):end])
		s.lane.mu.Unlock()
		for _, m := range few[:count] {
			m.reach(upTo)
		}
		end -= count
	}
}
