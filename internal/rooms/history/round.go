package history

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/pollmux/pollmux/internal/runner"
)

// The pause after a failed round doubles from the first of these to the second.
const (
	firstRetry = 100 * time.Millisecond
	lastRetry  = 3 * time.Second
)

// round is the reading that was asked for while the round before it ran. A feed
// has one at a time, however many callers wait for it.
type round struct {
	catchUp bool                // read from the head on
	start   bool                // find the log's first position
	verify  bool                // drop the tail if the log has
	since   Position            // make the tail reach back to here
	frame   func(*Entry) *Frame // that of the follower who holds since
	depth   int                 // make the tail this long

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

func (r *reader) requestSince(since Position, frame func(*Entry) *Frame) *round {
	next := r.request()
	if next.since.Seq == 0 || since.Seq < next.since.Seq {
		next.since, next.frame = since, frame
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
		if this.err = r.do(this); this.err != nil && !r.ended() {
			r.keeper.config.Report(readFailed, this.err)
		}
		r.endRound(this)
	}
}

func (r *reader) do(this *round) error {
	err := r.appendOwedGap()
	if err == nil && this.catchUp {
		err = r.catchUp()
	}
	if err == nil && this.start {
		err = r.findStart()
	}
	if err == nil && this.verify {
		err = r.verifyTail()
	}
	if err == nil && this.since.Seq > 0 {
		err = r.reachBack(this.since, this.frame)
	}
	if err == nil && this.depth > 0 {
		err = r.lengthen(this.depth)
	}
	return err
}

func (r *reader) beginRound() *round {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.current, r.next = r.next, nil
	if r.running = r.current != nil; r.running && r.unsure {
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
	r.keeper.setStuck(r.Feed, this.err != nil && this.catchUp)
	r.current = nil
	close(this.done)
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
		r.takeWaiting()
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
