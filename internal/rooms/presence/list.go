package presence

import (
	"cmp"
	"fmt"
	"iter"
	"runtime"
	"slices"
	"time"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/runner"
)

const (
	// sliceLength is how many entries or rooms are visited in one holding of the lock.
	sliceLength = 256
	// maxLingering bounds the rooms that stay heard after a List.
	maxLingering = 1024
)

// sliced lets go of the lock, which the caller holds, between slices of a long loop.
// Workers take that lock.
func sliced[T any](t *Tracker, all iter.Seq[T]) iter.Seq[T] {
	return func(yield func(T) bool) {
		count := 0
		for item := range all {
			if !yield(item) {
				return
			}
			if count++; count%sliceLength == 0 {
				t.mu.Unlock()
				runtime.Gosched()
				t.mu.Lock()
			}
		}
	}
}

// entries yields those of all nodes.
func (r *room) entries(yield func(*Entry) bool) {
	for e := range r.own.Values() {
		if !yield(e) {
			return
		}
	}
	for _, p := range r.peers {
		for e := range p.entries.Values() {
			if !yield(e.Entry) {
				return
			}
		}
	}
}

// fewEntries is for a room that is known to be small.
func (r *room) fewEntries() []*Entry {
	return slices.AppendSeq(make([]*Entry, 0, r.count()), r.entries)
}

// collect returns some entries, of which there are about count. The caller holds the
// lock, which is let go meanwhile: an entry that joins or leaves then may be in or out.
func (t *Tracker) collect(count int, entries iter.Seq[*Entry]) []*Entry {
	t.mu.Unlock()
	all := make([]*Entry, 0, count+sliceLength)
	t.mu.Lock()
	return slices.AppendSeq(all, sliced(t, entries))
}

// List returns the entries of a room, once it has those of every live node. If that
// takes too long, it returns what it has, and an error.
func (t *Tracker) List(name string) (entries []*Entry, err error) {
	entries, ok := t.listAtOnce(name)
	if !ok {
		runner.Await(func() { entries, err = t.listWhenWhole(name) })
	}
	return entries, err
}

func (t *Tracker) listAtOnce(name string) ([]*Entry, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.rooms.Get(name)
	if r == nil {
		return nil, t.config.Link == nil
	}
	if !r.lingerUntil.IsZero() {
		r.lingerUntil = time.Now().Add(t.config.Timeout)
	}
	if r.count() > sliceLength || !r.isWhole() {
		return nil, false
	}
	return r.fewEntries(), true
}

// listWhenWhole leaves the room heard for a while, so that the next call need not wait.
func (t *Tracker) listWhenWhole(name string) (entries []*Entry, err error) {
	tooLate, link := time.After(wholeTime), t.config.Link
	if link != nil {
		if err := link.Claim(name); err != nil {
			return nil, err
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.listen(name)
	r.listers++
	if err = r.awaitWhole(tooLate); err != nil {
		err = fmt.Errorf("pollmux: the presence of room %q is not whole: %w", name, err)
	}
	entries = t.collect(r.count(), r.entries)
	r.listers--

	if link != nil && r.lingerUntil.IsZero() && t.lingering < maxLingering && !t.closed {
		t.lingering++
		r.lingerUntil = time.Now().Add(t.config.Timeout)
		r.wakeAt(r.lingerUntil)
	} else if link != nil {
		link.Release(name)
	}
	r.retireIfUnused()
	return entries, err
}

// awaitWhole lets go of the lock while it waits.
func (r *room) awaitWhole(tooLate <-chan time.Time) error {
	t := r.tracker
	for late := false; !r.isWhole(); {
		switch {
		case t.closed:
			return protocol.ErrClosed
		case late:
			return cmp.Or(r.lack(), errNoAnswer)
		case r.whole == nil:
			r.whole = make(chan struct{})
		}
		whole := r.whole
		r.review()
		t.mu.Unlock()
		select {
		case <-whole:
		case <-tooLate:
			late = true
		}
		t.mu.Lock()
	}
	return nil
}
