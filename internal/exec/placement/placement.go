// Package placement learns how each handler behaves, and says where its next run is
// cheapest: on the event loop, or off it.
//
// What it learns decides no order by itself. A run is overtaken early only when
// [Observe] has seen that very run asleep.
package placement

import (
	"sync/atomic"
	"time"
)

const (
	// leaveCost is what moving the loop to another goroutine costs.
	leaveCost = 4 * time.Microsecond
	// Slow is about when the watchdog takes the loop from a handler, so no run
	// stalls a worker for longer than maxStall.
	Slow     = time.Millisecond
	maxStall = 2 * time.Millisecond
	// A handler leaves the loop while its debt is above leaveAt, which is more than one
	// pause of the process can add. At most 500 quick runs bring it back.
	leaveAt = 3 * time.Millisecond
	maxDebt = leaveAt + maxStall
	// Computing is no stall up to here. Past it, other cores may as well help.
	maxComputing = 100 * time.Microsecond
	// The thread's clock costs two system calls, and is read for one timed run in so many.
	// To be taken for computing excuses little, so that is checked less often. Primes stay
	// out of step with the traffic.
	sampleEvery, resampleEvery = 17, 127
	// A run that waits can seem to compute, since its thread serves others meanwhile. So
	// it takes this many such samples in a row to tell, and one idle thread to tell otherwise.
	busyToCompute = 8

	// After so many runs in a row that slept, the next is expected to. A cache has such
	// streaks too, so only a long one is taken for certain.
	shortStreak, afterShortStreak = 3, time.Millisecond
	longStreak, afterLongStreak   = 32, 50 * time.Microsecond
)

// Profile is what has been learned about one handler, from its own time and not
// that of the handlers that it calls. It is safe for concurrent use. Updates may
// be lost to each other, which an estimate can bear.
type Profile struct {
	// debt is how much longer the loop has stalled in the handler, or would have,
	// than leaving it each time would have cost.
	debt      atomic.Int64
	streak    atomic.Int32 // runs that were seen asleep since the last quick one
	offLoop   atomic.Int32 // messages that are in the handler now, and off the loop
	busy      atomic.Int32 // sampled runs in a row whose thread was busy throughout
	briefDone atomic.Bool  // the last run that called Done went on at once
}

// Suspect reports whether the handler has lately been anything but quick. While it
// has, every run is timed.
func (p *Profile) Suspect() bool {
	return p.debt.Load() > 0 || p.streak.Load() > 0 || p.offLoop.Load() > 0
}

// Leaves reports whether the next run should start off the loop.
func (p *Profile) Leaves() bool {
	return p.debt.Load() > int64(leaveAt) || p.streak.Load() >= shortStreak
}

// ExpectedToSleep returns after how long a sleeping run may be overtaken, or 0 if
// the handler's past gives no such leave.
func (p *Profile) ExpectedToSleep() time.Duration {
	switch streak := p.streak.Load(); {
	case streak >= longStreak:
		return afterLongStreak
	case streak >= shortStreak:
		return afterShortStreak
	}
	return 0
}

// OffLoop returns the count that CountOffLoop keeps.
func (p *Profile) OffLoop() int { return int(p.offLoop.Load()) }

// CountOffLoop counts, with 1 and then -1, a message that is in the handler off the loop.
func (p *Profile) CountOffLoop(messages int32) { p.offLoop.Add(messages) }

// DoneIsBrief reports that a call of Done is no sign of waiting for it. Deriving a
// context calls it too, and so does every database driver.
func (p *Profile) DoneIsBrief() bool { return p.briefDone.Load() }

// SetDoneIsBrief records what followed a call of Done.
func (p *Profile) SetDoneIsBrief(brief bool) { p.briefDone.Store(brief) }

// Slept records that a run was seen asleep when it had lasted for Slow.
func (p *Profile) Slept() {
	if p.streak.Load() < longStreak {
		p.streak.Add(1)
	}
}

// Stalled records that the watchdog took the loop from a run.
func (p *Profile) Stalled() { p.charge(maxStall + maxComputing) }

// Took records how long a run took up to its call of Next, or to its end. writing
// is the part of that which it would not have spent on the loop.
func (p *Profile) Took(own, writing time.Duration) {
	p.charge(own - writing)
	if own < Slow && p.streak.Load() > 0 {
		p.streak.Store(0)
	}
}

// TookAfterNext records how long a run took after Next had returned.
func (p *Profile) TookAfterNext(own, writing time.Duration) {
	if own-writing > 2*leaveCost {
		p.charge(own - writing)
	}
}

// WantsThreadTime reports whether a timed run, which is its worker's nth, should end with a call
// of Used. A handler that computes has no debt, and is sampled all the same: it may begin to wait.
func (p *Profile) WantsThreadTime(nth uint32) bool {
	if p.computes() {
		return nth%resampleEvery == 0
	}
	return nth%sampleEvery == 0 && p.Suspect()
}

// Used records by how much ThreadTime grew during a run that took own. If the run
// moved to another thread the difference is nonsense, and it has most likely waited.
func (p *Profile) Used(threadTime, own time.Duration) {
	switch idle := own - threadTime; {
	case idle > leaveCost || -idle > 2*leaveCost+own/8:
		p.busy.Store(0)
	case !p.computes():
		p.busy.Add(1)
	}
}

func (p *Profile) computes() bool { return p.busy.Load() >= busyToCompute }

func (p *Profile) charge(stall time.Duration) {
	if p.computes() {
		stall = max(stall-maxComputing, 0)
	}
	old := p.debt.Load()
	if debt := min(max(old+int64(min(stall, maxStall)-leaveCost), 0), int64(maxDebt)); debt != old {
		p.debt.Store(debt)
	}
}
