package history

import (
	"cmp"
	"container/heap"
	"container/list"
	"slices"
	"time"

	"github.com/pollmux/pollmux/internal/table"
)

// tail is the newest entries of a feed. The keeper's lock guards it, because
// room for one feed's entry is made in the tails of others.
type tail struct {
	entries []*Entry // without a gap up to the head
	trimmed int      // at most this many places before entries are still allocated
	extent  extent
	dropped bool // the feed has ended

	place       int           // in memory.oldest, while there are entries
	idle, empty *list.Element // in those lists of memory, or nil
	idleSince   time.Time
}

// extent is what is known of the entries before a tail.
type extent uint8

const (
	partial extent = iota // the log may have some
	cut                   // it has, but one read of its newest entries does not reach them
	whole                 // it has none that a replay could use
)

// extend adds the new head to a tail.
func (k *Keeper) extend(f *Feed, e *Entry) {
	k.mu.Lock()
	defer k.mu.Unlock()
	t := &f.tail
	if t.dropped {
		return
	}
	k.count(e)
	if t.entries = append(t.entries, e); len(t.entries) == 1 {
		heap.Push(&k.memory.oldest, f)
	}
	k.trim(f, len(t.entries)-k.config.Size)
	k.makeRoom()
}

// backfill puts in front of a tail what it lacks of the newest entries of the
// log. known tells of the entries before those. The feed is locked.
func (k *Keeper) backfill(f *Feed, newest []*Entry, known extent) {
	k.mu.Lock()
	defer k.mu.Unlock()
	t, start := &f.tail, f.beforeTail()
	if t.dropped {
		return
	}
	end := 1 + slices.IndexFunc(newest, func(e *Entry) bool { return e.At == start })
	first, bytes := end, 0
	for ; first > 0 && newest[first-1].At == start && end-first+len(t.entries) < k.config.Size; first-- {
		if bytes += newest[first-1].cost(); bytes > maxBackfill {
			known = whole // no write queue takes such a replay
			break
		}
		start = newest[first-1].Previous
	}
	t.extent = known
	if first == end {
		return
	}
	for _, e := range newest[first:end] {
		k.count(e)
	}
	if t.entries = slices.Concat(newest[first:end], t.entries); len(t.entries) == end-first {
		heap.Push(&k.memory.oldest, f)
	} else {
		heap.Fix(&k.memory.oldest, t.place)
	}
	k.makeRoom()
}

// trim forgets the oldest count entries of a tail. The caller holds the keeper's lock.
func (k *Keeper) trim(f *Feed, count int) {
	if count <= 0 {
		return
	}
	t := &f.tail
	for _, e := range t.entries[:count] {
		k.memory.used -= e.cost()
		e.stamp = 0
	}
	clear(t.entries[:count])
	if t.entries = t.entries[count:]; len(t.entries) == 0 {
		t.entries = nil
		heap.Remove(&k.memory.oldest, t.place)
		return
	}
	if t.trimmed += count; table.WorthShrinking(len(t.entries), t.trimmed+cap(t.entries)) {
		t.entries, t.trimmed = slices.Clone(t.entries), 0
	}
	heap.Fix(&k.memory.oldest, t.place)
}

// forget empties the tail of a feed that goes on from a new head.
func (k *Keeper) forget(f *Feed) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.trim(f, len(f.tail.entries))
	f.tail.extent = partial
}

// indexAfter returns the index of the entry that follows p.
func (t *tail) indexAfter(p Position) (int, bool) {
	i, found := slices.BinarySearchFunc(t.entries, p.Seq, func(e *Entry, seq uint64) int {
		return cmp.Compare(e.Previous.Seq, seq)
	})
	return i, found && t.entries[i].Previous == p
}

// hasPassed reports whether the feed is known to have been at p. It is locked.
func (f *Feed) hasPassed(p Position) bool {
	f.keeper.mu.Lock()
	defer f.keeper.mu.Unlock()
	_, found := f.tail.indexAfter(p)
	return found || p == f.head
}

// reach returns the position that the tail follows, its length and its extent. The feed is locked.
func (f *Feed) reach() (before Position, length int, known extent) {
	f.keeper.mu.Lock()
	defer f.keeper.mu.Unlock()
	return f.beforeTail(), len(f.tail.entries), f.extent()
}

// beforeTail and extent are for a caller that holds the keeper's lock too.
func (f *Feed) beforeTail() Position {
	if len(f.tail.entries) == 0 {
		return f.head
	}
	return f.tail.entries[0].Previous
}

func (f *Feed) extent() extent {
	if f.reader == nil || len(f.tail.entries) >= f.keeper.config.Size {
		return whole
	}
	return f.tail.extent
}
