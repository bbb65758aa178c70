package history

import (
	"container/list"
	"time"
)

const (
	// MaxMemory bounds all tails together, and the feeds that nobody holds.
	MaxMemory = 64 << 20
	// maxEmpty is how much of it rooms with only a position may take from messages.
	// Clients make such rooms by following names of their own invention.
	maxEmpty = MaxMemory / 4
	// maxBackfill bounds what one read adds to a tail.
	maxBackfill = MaxMemory / 4

	// feedOverhead stands for the memory of a feed beside its name and entries.
	feedOverhead = 480
)

// memory is the account of a keeper. The keeper's lock guards it, and the
// callers of the methods in this file hold that lock unless they take it.
type memory struct {
	used, emptyBytes int
	stamps           uint64
	oldest           byAge // the feeds with entries

	// Without a log, a feed that nobody holds is idle until its time to live has passed.
	idle   list.List   // longest first
	empty  list.List   // those of them without entries
	expiry *time.Timer // set while it runs
}

func (f *Feed) cost() int { return feedOverhead + len(f.room) }

func (k *Keeper) count(e *Entry) {
	k.memory.stamps++
	e.stamp = k.memory.stamps
	k.memory.used += e.cost()
}

// charge counts a frame that was added to e.
func (k *Keeper) charge(e *Entry, bytes int) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if e.frameBytes += bytes; e.stamp != 0 {
		k.memory.used += bytes
		k.makeRoom()
	}
}

// makeRoom forgets the oldest entries, or empty feeds, until the rest fits.
func (k *Keeper) makeRoom() {
	for m := &k.memory; m.used > MaxMemory; {
		if m.emptyBytes > maxEmpty || len(m.oldest) == 0 {
			k.drop(m.empty.Front().Value.(*Feed))
			continue
		}
		f := m.oldest[0]
		k.trim(f, 1)
		f.tail.extent = partial
		k.noteIfEmpty(f)
	}
}

// markIdle is for a feed that nobody holds.
func (k *Keeper) markIdle(f *Feed) {
	m := &k.memory
	f.tail.idle, f.tail.idleSince = m.idle.PushBack(f), time.Now()
	m.used += f.cost()
	k.noteIfEmpty(f)
	k.makeRoom()
	if m.expiry == nil {
		m.expiry = time.AfterFunc(k.config.TTL, k.expire)
	}
}

func (k *Keeper) noteIfEmpty(f *Feed) {
	if t := &f.tail; t.idle != nil && len(t.entries) == 0 {
		t.empty = k.memory.empty.PushBack(f)
		k.memory.emptyBytes += f.cost()
	}
}

// markBusy undoes markIdle, if the feed is idle.
func (k *Keeper) markBusy(f *Feed) {
	m, t := &k.memory, &f.tail
	if t.idle != nil {
		m.idle.Remove(t.idle)
		m.used -= f.cost()
	}
	if t.empty != nil {
		m.empty.Remove(t.empty)
		m.emptyBytes -= f.cost()
	}
	t.idle, t.empty = nil, nil
}

// drop ends a feed that nobody holds.
func (k *Keeper) drop(f *Feed) {
	k.markBusy(f)
	k.trim(f, len(f.tail.entries))
	f.tail.dropped = true
	k.feeds.Remove(f.room)
	delete(k.stuck, f)
	if f.reader != nil {
		f.reader.stop()
	}
}

// dropIdle drops idle feeds, longest first, and returns the first that is not due.
func (k *Keeper) dropIdle(due func(*Feed) bool) *Feed {
	for first := k.memory.idle.Front(); first != nil; first = k.memory.idle.Front() {
		f := first.Value.(*Feed)
		if !due(f) {
			return f
		}
		k.drop(f)
	}
	return nil
}

func (k *Keeper) expire() {
	k.mu.Lock()
	defer k.mu.Unlock()
	left := func(f *Feed) time.Duration { return k.config.TTL - time.Since(f.tail.idleSince) }
	if next := k.dropIdle(func(f *Feed) bool { return left(f) <= 0 }); next != nil {
		k.memory.expiry.Reset(left(next))
	} else {
		k.memory.expiry = nil
	}
}

// byAge is a heap of feeds, by the stamp of each one's first entry.
type byAge []*Feed

func (h byAge) Len() int           { return len(h) }
func (h byAge) Less(i, j int) bool { return h[i].tail.entries[0].stamp < h[j].tail.entries[0].stamp }

func (h byAge) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].tail.place, h[j].tail.place = i, j
}

func (h *byAge) Push(f any) {
	f.(*Feed).tail.place = len(*h)
	*h = append(*h, f.(*Feed))
}

func (h *byAge) Pop() any {
	last := len(*h) - 1
	f := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return f
}
