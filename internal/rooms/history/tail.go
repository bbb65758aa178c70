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
	// whole is set when a read has shown that the log has nothing older.
	whole   bool
	dropped bool // the feed has ended

	place      int           // in memory.oldest, while there are entries
	idle, bare *list.Element // in those lists of memory, or nil
	idleSince  time.Time
}

// extend adds the new head to a tail.
func (k *Keeper) extend(f *Feed, e *Entry) {
	k.mu.Lock()
	defer k.mu.Unlock()
	t := &f.tail
	if t.dropped {
		return
	}
	k.admit(e)
	if t.entries = append(t.entries, e); len(t.entries) == 1 {
		heap.Push(&k.memory.oldest, f)
	}
	k.trim(f, len(t.entries)-k.config.Size)
	k.makeRoom()
}

// backfill puts in front of a tail what it lacks of the newest entries of the
// log. whole says that the log has no others. The feed is locked.
func (k *Keeper) backfill(f *Feed, newest []*Entry, whole bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	t, start := &f.tail, f.head
	if t.dropped {
		return
	}
	if len(t.entries) > 0 {
		start = t.entries[0].Previous
	}
	end := 1 + slices.IndexFunc(newest, func(e *Entry) bool { return e.At == start })
	first, bytes := end, 0
	for ; first > 0 && newest[first-1].At == start && end-first+len(t.entries) < k.config.Size; first-- {
		if bytes += newest[first-1].cost(); bytes > maxBackfill {
			whole = true // as good as: no write queue takes such a replay
			break
		}
		start = newest[first-1].Previous
	}
	t.whole = whole
	if first == end {
		return
	}
	for _, e := range newest[first:end] {
		k.admit(e)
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
	f.tail.whole = false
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

// depth returns the length of the tail, and whether the log may have older entries.
func (f *Feed) depth() (length int, partial bool) {
	f.keeper.mu.Lock()
	defer f.keeper.mu.Unlock()
	return len(f.tail.entries), f.partial()
}

// partial is that second result. The caller holds the keeper's lock.
func (f *Feed) partial() bool {
	return f.reader != nil && !f.tail.whole && len(f.tail.entries) < f.keeper.config.Size
}
