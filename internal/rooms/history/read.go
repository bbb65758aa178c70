package history

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/pollmux/pollmux/broker"
)

// The steps of a round. They take the feed's lock themselves, and never hold it over a read.

// A long gap takes many reads, and not one that times out. A page's bytes move
// between these bounds: down after a failure, and up after a full page that was quick.
const (
	pageEntries  = 1024
	smallestPage = 16 << 10
	largestPage  = 1 << 20
)

const readFailed = "reading a room's history failed"

// page is a broker.Page with its entries parsed.
type page struct {
	broker.Page
	entries []*Entry
}

func (r *reader) deadline() time.Time { return time.Now().Add(r.keeper.config.Timeout) }

// read takes the full maxBytes only if no read has failed lately.
func (r *reader) read(from Position, limit, maxBytes int) (page, error) {
	return r.readSized(r.keeper.pageBytes.Load(), from, limit, maxBytes)
}

func (r *reader) wasQuick(began time.Time) bool { return time.Since(began) < r.keeper.config.Timeout/5 }

// readSized is read with a page size of the caller's choice.
func (r *reader) readSized(size int64, from Position, limit, maxBytes int) (page, error) {
	k, began := r.keeper, time.Now()
	if size < largestPage {
		maxBytes = min(maxBytes, int(size))
	}
	stored, err := k.config.Log.Read(r.deadline(), r.room, from, limit, maxBytes)
	if err != nil { // even a quick failure: the broker's client may have a short timeout of its own
		k.pageBytes.CompareAndSwap(size, max(size/4, smallestPage))
		return page{}, err
	}
	if stored.Cut && r.wasQuick(began) {
		k.pageBytes.CompareAndSwap(size, min(2*size, largestPage))
	}
	entries := make([]*Entry, len(stored.Entries))
	for i, entry := range stored.Entries {
		packet, at, previous, ok := broker.ParseEntry(entry)
		if !ok {
			// Members go on from the head, and are told so.
			k.config.Report(readFailed, fmt.Errorf("pollmux: the history of room %q has an entry in an unknown format", r.room))
			return page{Page: broker.Page{Head: stored.Head}}, nil
		}
		entries[i] = &Entry{At: at, Previous: previous, Packet: bytes.Clone(packet)}
	}
	return page{stored, entries}, nil
}

// catchUp delivers what the log has after the head, or says that it was missed.
func (r *reader) catchUp() error {
	r.mu.Lock()
	wasUnsure := r.unsure
	heard, _ := r.takeWaiting() // the read covers them
	r.mu.Unlock()

	for goal := uint64(0); ; {
		r.mu.Lock()
		from, limit := r.head, pageEntries
		r.mu.Unlock()
		if from.Seq == 0 {
			limit = 0
		}
		p, err := r.read(from, limit, largestPage)
		if err != nil {
			return err
		}
		lost := !p.Found || len(p.entries) > 0 && p.entries[0].Previous != from
		if lost {
			if p, err = r.salvage(p, heard); err != nil {
				return err
			}
		}
		if goal == 0 || lost {
			goal = p.Head.Seq
		}
		r.mu.Lock()
		done := r.apply(from, p, lost) || !lost && r.head.Seq >= goal
		if done && wasUnsure {
			r.resume()
		}
		r.unlockAndSettle()
		if done {
			return nil
		}
	}
}

// salvage is for a feed whose head the log has lost. It returns the newest entries,
// from the first that this node has heard or is publishing: members are owed those.
func (r *reader) salvage(lost page, heard []*Entry) (page, error) {
	owed := map[uint64]bool{}
	r.mu.Lock()
	for _, e := range slices.Concat(heard, r.waiting) {
		if e.Packet != nil && !e.IsGap() && !r.hasPassed(e.At) {
			owed[e.At.Tag] = true
		}
	}
	for tag := range r.own {
		owed[tag] = true
	}
	r.mu.Unlock()
	if len(owed) == 0 {
		return page{Page: broker.Page{Head: lost.Head}}, nil
	}
	p, err := r.read(Position{}, pageEntries, largestPage)
	if first := slices.IndexFunc(p.entries, func(e *Entry) bool { return owed[e.At.Tag] && !e.IsGap() }); first >= 0 {
		p.entries = p.entries[first:]
	} else {
		p.entries = nil
	}
	return p, err
}

// apply uses a page that was read when the head was from, and reports whether that
// leaves nothing to read. The caller holds the feed's lock.
func (r *reader) apply(from Position, p page, lost bool) (done bool) {
	switch {
	case r.ended():
		return true
	case from.Seq == 0:
		r.head = p.Head
		return true
	case lost && r.head != from:
		return false // live entries have moved the head, perhaps to one that the log has
	case lost:
		if r.head = p.Head; len(p.entries) > 0 {
			r.head = p.entries[0].Previous
		}
		r.start, r.tooFar = new(Position), 0
		r.keeper.forget(r.Feed)
		r.keeper.config.Audience.Missed(r.Feed, r.head)
	}
	for _, e := range p.entries {
		if e.Previous == r.head {
			r.pass(e)
		}
	}
	return lost || r.head == from
}

// reachBack extends the tail to a position, if the log has it and a replay could begin there.
func (r *reader) reachBack(since Position, frame func(*Entry) *Frame) error {
	r.mu.Lock()
	settled := r.hasPassed(since) || r.isOutOfReach(since)
	r.mu.Unlock()
	if settled {
		return nil
	}
	var entries []*Entry
	for from, space, memory := since, r.keeper.config.ReplayBytes, maxBackfill; ; {
		p, err := r.read(from, pageEntries, min(max(space, smallestPage), largestPage))
		if err != nil {
			return err
		}
		r.mu.Lock()
		before, _, _ := r.reach()
		r.mu.Unlock()
		for _, e := range p.entries {
			if from = e.At; from.Seq <= before.Seq {
				space -= r.frameSize(e, frame)
				memory -= e.cost()
			}
		}
		entries = append(entries, p.entries...)
		if tooFar := space < 0 || memory < 0; tooFar || len(p.entries) == 0 || from.Seq >= before.Seq {
			r.mu.Lock()
			defer r.mu.Unlock()
			switch r.directReads++; {
			case tooFar:
				r.tooFar = max(r.tooFar, since.Seq)
			case len(p.entries) == 0:
				r.noteUnknown(since)
			default:
				r.backfill(entries, partial)
			}
			return nil
		}
	}
}

// lengthen makes the tail depth entries long, if the log has that many and a replay could use them.
func (r *reader) lengthen(depth int) error {
	r.mu.Lock()
	_, length, known := r.reach()
	r.mu.Unlock()
	if known != partial || length >= depth {
		return nil
	}
	const encodings = 2 // that a packet often has, where a frame has one
	size := r.keeper.config.Size
	limit := min(max(depth, 2*length), size)
	p, err := r.readNewest(limit, encodings*min(r.keeper.config.ReplayBytes, maxBackfill/encodings))
	if err != nil {
		return err
	}
	if p.Cut {
		known = cut
	} else if limit == size || len(p.entries) < limit {
		known = whole
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.backfill(p.entries, known)
	return nil
}

// readNewest returns the largest page of the newest entries that the way to the broker
// carries. No other page can add to one that is cut, so it tries ever larger ones.
func (r *reader) readNewest(limit, maxBytes int) (last page, err error) {
	for size := r.keeper.pageBytes.Load(); ; size *= 2 {
		began := time.Now()
		p, err := r.readSized(size, Position{}, limit, maxBytes)
		switch {
		case err != nil && last.Cut:
			return last, nil
		case !p.Cut, !r.wasQuick(began), size >= int64(min(maxBytes, largestPage)):
			return p, err
		}
		last = p
	}
}

// backfill is for a caller that holds the feed's lock. The entries' age is not known.
func (r *reader) backfill(entries []*Entry, known extent) {
	r.keeper.backfill(r.Feed, entries, known)
	r.trustedUntil = time.Now().Add(r.keeper.quiet)
}

// verifyTail forgets a tail that is longer than the log, so that a backlog is the same on every node.
func (r *reader) verifyTail() error {
	r.mu.Lock()
	before, _, known := r.reach()
	r.mu.Unlock()
	p, err := r.read(before, 0, 1)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.trustedUntil = time.Now().Add(r.keeper.quiet); !p.Found || known == cut {
		r.keeper.forget(r.Feed)
	}
	return nil
}

func (r *reader) findStart() error {
	start, err := r.keeper.config.Log.Start(r.deadline(), r.room)
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil && r.start == nil {
		r.start = &start
	}
	return err
}
