package history

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/internal/runner"
)

// pageSize bounds one read from a position on, so that a long gap takes many
// reads and not one that times out.
const pageSize = 256

// The pause after a failed round doubles from the first of these to the second.
const (
	firstRetry = 100 * time.Millisecond
	lastRetry  = 3 * time.Second
)

// round is the reading that was asked for while the round before it ran. A feed
// has one at a time, however many callers wait for it.
type round struct {
	catchUp bool     // read from the head on
	since   Position // make the tail reach back to here
	depth   int      // make the tail this long

	done chan struct{}
	err  error // set before done is closed
}

// request returns the round that begins next. The caller holds the feed's lock.
func (r *reader) request() *round {
	if r.next == nil {
		r.next = &round{done: make(chan struct{})}
	}
	if !r.running {
		r.running = true
		go r.run()
	}
	return r.next
}

func (r *reader) requestCatchUp() *round {
	next := r.request()
	next.catchUp = true
	return next
}

func (r *reader) requestSince(since Position) *round {
	next := r.request()
	if next.since.Seq == 0 || since.Seq < next.since.Seq {
		next.since = since
	}
	return next
}

func (r *reader) requestDepth(depth int) *round {
	next := r.request()
	next.depth = max(next.depth, depth)
	return next
}

// The methods below take the feed's lock themselves.

func (r *reader) await(wanted *round, deadline time.Time) (err error) {
	runner.Await(func() {
		timer := time.NewTimer(time.Until(deadline))
		defer timer.Stop()
		select {
		case <-wanted.done:
			err = wanted.err
		case <-timer.C:
			err = fmt.Errorf("pollmux: broker: read the history of room %q: %w", r.room, context.DeadlineExceeded)
		}
	})
	return err
}

// awaitHead returns nil once the log has been read for the first time.
func (r *reader) awaitHead(deadline time.Time) error {
	r.lock()
	if r.head.Seq != 0 {
		r.mu.Unlock()
		return nil
	}
	first := r.current
	if first == nil {
		first = r.requestCatchUp()
	}
	r.mu.Unlock()
	return r.await(first, deadline)
}

func (r *reader) run() {
	for this := r.beginRound(); this != nil; this = r.beginRound() {
		if this.catchUp {
			this.err = r.catchUp()
		}
		if this.err == nil && this.since.Seq > 0 {
			this.err = r.reachBack(this.since)
		}
		if this.err == nil && this.depth > 0 {
			this.err = r.deepen(this.depth)
		}
		if this.err != nil && !r.ended() {
			r.keeper.config.Report(this.err)
		}
		r.endRound(this)
	}
}

func (r *reader) beginRound() *round {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.current, r.next = r.next, nil
	if r.running = r.current != nil; r.running && r.doubt {
		r.current.catchUp = true
	}
	return r.current
}

// endRound sets the timer for the next check, and wakes those who wait.
func (r *reader) endRound(this *round) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case this.err != nil:
		r.checkIn(min(firstRetry<<min(r.failures, 8), lastRetry, r.keeper.quiet))
		r.failures, r.directReads = r.failures+1, 0
	case this.catchUp:
		r.failures, r.lastHeard = 0, time.Now()
		r.checkIn(r.keeper.quiet)
	}
	r.current = nil
	close(this.done)
}

// catchUp delivers what the log has after the head, or says that it was missed.
func (r *reader) catchUp() error {
	r.mu.Lock()
	doubted := r.doubt
	r.takeParked() // the read covers them
	r.mu.Unlock()

	for goal := uint64(0); ; {
		r.mu.Lock()
		from, limit := r.head, pageSize
		r.mu.Unlock()
		if from.Seq == 0 {
			limit = 0
		}
		entries, page, err := r.read(from, limit)
		if err != nil {
			return err
		}
		if goal == 0 {
			goal = page.Head.Seq
		}
		r.mu.Lock()
		done := r.apply(from, entries, page) || r.head.Seq >= goal && page.Found
		if done && doubted {
			r.resume()
		}
		r.unlockAndSettle()
		if done {
			return nil
		}
	}
}

// apply uses a page that was read after from, and reports whether that leaves
// nothing to read. The caller holds the feed's lock.
func (r *reader) apply(from Position, entries []*Entry, page Page) bool {
	switch {
	case r.ended():
		return true
	case from.Seq == 0:
		r.head = page.Head
		return true
	case page.Found && (len(entries) == 0 || entries[0].Previous == from):
		for _, e := range entries {
			if e.Previous == r.head {
				r.pass(e)
			}
		}
		return r.head == from
	case r.head != from:
		return false // live entries have moved the head, perhaps to one that the log has
	}
	r.head = page.Head
	r.keeper.forget(r.Feed)
	r.keeper.config.Audience.Missed(r.Feed, page.Head)
	return true
}

// reachBack extends the tail to a position, if the log has it.
func (r *reader) reachBack(since Position) error {
	r.mu.Lock()
	head, settled := r.head, r.hasPassed(since) || r.isUnknown(since)
	r.mu.Unlock()
	if settled {
		return nil
	}
	var entries []*Entry
	found := true
	for from, bytes := since, 0; found && from.Seq < head.Seq; {
		more, page, err := r.read(from, pageSize)
		if err != nil {
			return err
		}
		for _, e := range more {
			from, bytes = e.At, bytes+e.cost()
		}
		entries, found = append(entries, more...), page.Found && len(more) > 0 && bytes <= maxBackfill
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.directReads++; found {
		r.keeper.backfill(r.Feed, entries, false)
	} else {
		r.noteUnknown(since)
	}
	return nil
}

// deepen makes the tail depth entries long, if the log has that many.
func (r *reader) deepen(depth int) error {
	length, partial := r.depth()
	if !partial || length >= depth {
		return nil
	}
	size := r.keeper.config.Size
	limit := min(max(depth, 2*length), size)
	entries, _, err := r.read(Position{}, limit)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.keeper.backfill(r.Feed, entries, limit == size || len(entries) < limit)
	return nil
}

func (r *reader) read(from Position, limit int) ([]*Entry, Page, error) {
	k := r.keeper
	page, err := k.config.Log.Read(time.Now().Add(k.config.Timeout), r.room, from, limit, k.keep)
	if err != nil {
		return nil, page, err
	}
	entries := make([]*Entry, len(page.Entries))
	for i, stored := range page.Entries {
		packet, at, previous, ok := broker.ParseEntry(stored)
		if !ok {
			// Members go on from the head, and are told so.
			k.config.Report(fmt.Errorf("pollmux: the history of room %q has an entry in an unknown format", r.room))
			return nil, Page{Head: page.Head}, nil
		}
		entries[i] = &Entry{At: at, Previous: previous, Packet: bytes.Clone(packet)}
	}
	return entries, page, nil
}

// checkIn sets the timer to a little under d, so that rooms spread their reads.
func (r *reader) checkIn(d time.Duration) {
	if !r.ended() {
		r.timer.Reset(d - rand.N(d/5+1))
	}
}

func (r *reader) checkIfQuiet() {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch left := r.keeper.quiet - time.Since(r.lastHeard); {
	case r.ended():
		r.takeParked()
	case r.failures == 0 && left > r.keeper.quiet/5:
		r.checkIn(left)
	default:
		r.queueCheck()
	}
}

// queueCheck has the feed catch up, a few feeds at a time. It needs no lock.
func (r *reader) queueCheck() {
	if r.checkQueued.Swap(true) {
		return
	}
	r.keeper.checks.Add(func() {
		if r.checkQueued.Store(false); !r.ended() {
			r.mu.Lock()
			next := r.requestCatchUp()
			r.mu.Unlock()
			<-next.done
		}
	})
}
