package history

import (
	"slices"
	"sync/atomic"
	"time"
)

const (
	// maxWaiting and maxWaitingBytes bound the live entries that wait for a read, in
	// one room and in all. Those past a bound come with the next read.
	maxWaiting      = 4096
	maxWaitingBytes = 16 << 20

	// maxUnknown is how many positions a feed remembers not to look for again.
	maxUnknown = 32
	// maxDirectReads is how often a feed reads just what one follower lacks. After
	// that a crowd is returning, and each read doubles the tail.
	maxDirectReads = 2
)

// reader keeps a feed in step with the broker's log. The feed's lock guards the
// fields that are not atomic, and the callers of this file's methods hold it.
type reader struct {
	*Feed

	// unsure is set while the head may not be where the log goes on from. Live
	// entries wait then, even those that seem to follow it: a log that was
	// rolled back uses its numbers again.
	unsure   bool
	waiting  []*Entry
	overflow bool // an entry found no place to wait

	own         map[uint64]*outgoing // by tag
	unknown     []Position           // looked for, and not in the log
	tooFar      uint64               // no replay reaches back to this number
	directReads int
	// trustedUntil is when the log may first have dropped entries of the tail for their age.
	trustedUntil time.Time
	owesGap      bool // a message went past the log, which does not say so yet

	current, next *round
	running       bool // a goroutine does the rounds
	failures      int  // of rounds, in a row
	lastHeard     time.Time

	timer       *time.Timer
	checkQueued atomic.Bool
	stopped     atomic.Bool
}

func newReader(f *Feed) *reader {
	r := &reader{Feed: f, unsure: true, trustedUntil: time.Now().Add(f.keeper.config.TTL)}
	r.timer = time.AfterFunc(time.Hour, r.checkIfQuiet)
	return r
}

// stop ends the reader's background work. It needs no lock, and so leaves it to
// the timer to let go of what waits.
func (r *reader) stop() {
	r.stopped.Store(true)
	r.timer.Reset(0)
}

func (r *reader) ended() bool { return r.stopped.Load() || r.keeper.isClosed() }

// accept takes a live entry.
func (r *reader) accept(e *Entry) {
	switch {
	case r.ended():
	case r.unsure:
		r.holdBack(e)
	case e.follows(r.head):
		r.lastHeard = time.Now()
		r.pass(e)
	case !r.hasPassed(e.At):
		r.unsure = true
		r.holdBack(e)
		r.requestCatchUp()
	}
}

// pass makes e the head, and delivers it.
func (r *reader) pass(e *Entry) {
	r.advance(e)
	if out := r.own[e.At.Tag]; out != nil {
		delete(r.own, e.At.Tag)
		out.done <- out.deliver(r.Feed, e)
	} else {
		r.keeper.config.Audience.Deliver(r.Feed, e)
	}
}

func (r *reader) holdBack(e *Entry) {
	if len(r.waiting) >= maxWaiting || r.keeper.waitingBytes.Load() >= maxWaitingBytes {
		r.overflow = true
		return
	}
	r.keeper.waitingBytes.Add(int64(e.cost()))
	r.waiting = append(r.waiting, e)
}

func (r *reader) takeWaiting() (waiting []*Entry, overflow bool) {
	waiting, overflow = r.waiting, r.overflow
	r.waiting, r.overflow = nil, false
	for _, e := range waiting {
		r.keeper.waitingBytes.Add(-int64(e.cost()))
	}
	return waiting, overflow
}

// resume follows a read that began while the feed was unsure, and goes through the
// entries that came meanwhile.
func (r *reader) resume() {
	waiting, overflow := r.takeWaiting()
	r.unsure = false
	afterHead := 1 + slices.IndexFunc(waiting, func(e *Entry) bool { return e.At == r.head })
	for _, e := range waiting[afterHead:] {
		r.accept(e)
	}
	if overflow {
		r.requestCatchUp()
	}
}

func (r *reader) isOutOfReach(p Position) bool {
	return p.Seq <= r.tooFar || slices.Contains(r.unknown, p)
}

// noteUnknown saves a read for each further client that held p when the log was lost.
func (r *reader) noteUnknown(p Position) {
	if !r.isOutOfReach(p) {
		r.unknown = append(r.unknown[max(len(r.unknown)+1-maxUnknown, 0):], p)
	}
}
