package history

import (
	"slices"
	"sync/atomic"
	"time"
)

const (
	// maxParked and maxParkedBytes bound the live entries that wait for a read, in
	// one room and in all. Those past a bound come with the next read.
	maxParked      = 4096
	maxParkedBytes = 16 << 20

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

	// doubt is set while the head may not be where the log goes on from. Live
	// entries are parked then, even those that seem to follow it: a log that was
	// rolled back uses its numbers again.
	doubt    bool
	parked   []*Entry
	overflow bool // an entry could not be parked

	own         map[uint64]*outgoing // by tag
	unknown     []Position           // looked for, and not in the log
	directReads int

	current, next *round
	running       bool // a goroutine does the rounds
	failures      int  // of rounds, in a row
	lastHeard     time.Time

	timer       *time.Timer
	checkQueued atomic.Bool
	stopped     atomic.Bool
}

func newReader(f *Feed) *reader {
	r := &reader{Feed: f, doubt: true}
	r.timer = time.AfterFunc(time.Hour, r.checkIfQuiet)
	return r
}

// stop ends the reader's background work. It needs no lock, and so leaves it to
// the timer to let go of what is parked.
func (r *reader) stop() {
	r.stopped.Store(true)
	r.timer.Reset(0)
}

func (r *reader) ended() bool { return r.stopped.Load() || r.keeper.isClosed() }

// accept takes a live entry.
func (r *reader) accept(e *Entry) {
	switch {
	case r.ended():
	case r.doubt:
		r.park(e)
	case e.follows(r.head):
		r.lastHeard = time.Now()
		r.pass(e)
	case !r.hasPassed(e.At):
		r.doubt = true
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

func (r *reader) park(e *Entry) {
	if len(r.parked) >= maxParked || r.keeper.parkedBytes.Load() >= maxParkedBytes {
		r.overflow = true
		return
	}
	r.keeper.parkedBytes.Add(int64(e.cost()))
	r.parked = append(r.parked, e)
}

func (r *reader) takeParked() (parked []*Entry, overflow bool) {
	parked, overflow = r.parked, r.overflow
	r.parked, r.overflow = nil, false
	for _, e := range parked {
		r.keeper.parkedBytes.Add(-int64(e.cost()))
	}
	return parked, overflow
}

// resume ends the doubt after a read that began under it, and goes through the
// entries that came meanwhile.
func (r *reader) resume() {
	parked, overflow := r.takeParked()
	r.doubt = false
	afterHead := 1 + slices.IndexFunc(parked, func(e *Entry) bool { return e.At == r.head })
	for _, e := range parked[afterHead:] {
		r.accept(e)
	}
	if overflow {
		r.requestCatchUp()
	}
}

func (r *reader) isUnknown(p Position) bool { return slices.Contains(r.unknown, p) }

// noteUnknown saves a read for each further client that held p when the log was lost.
func (r *reader) noteUnknown(p Position) {
	if !r.isUnknown(p) {
		r.unknown = append(r.unknown[max(len(r.unknown)+1-maxUnknown, 0):], p)
	}
}
