// Package placement learns how long each handler takes, and guesses where its next
// run is cheapest: on the event loop, or off it.
//
// A guess decides nothing by itself. A handler that is expected to block is still
// overtaken only when package schedule has seen that very run stay out.
package placement

import (
	"sync/atomic"
	"time"
)

const (
	// leaveCost is what moving the loop to another goroutine costs.
	leaveCost = 4 * time.Microsecond
	// slow is about when the watchdog takes the loop from a handler, so no run
	// stalls a worker for longer than maxStall.
	slow     = time.Millisecond
	maxStall = 2 * time.Millisecond
	// A handler leaves the loop while its debt is above leaveAt: more than one
	// pause of the process can add.
	leaveAt = 3 * time.Millisecond
	maxDebt = 10 * time.Millisecond
	// Computing is no stall up to here. Past it, other cores may as well help.
	maxComputing = 100 * time.Microsecond

	// A handler is expected to block after this many slow runs in a row, if it slept.
	// A cache has such streaks too, so only after longStreak is it taken for certain.
	slowStreak = 3
	longStreak = 32
	// maxOverdraft runs of one handler may block past the bound on all of them.
	maxOverdraft = 4
	// At that bound, a handler that has been blocking is tried again after this
	// many refusals, or when it has not run for staleAfter.
	retryEvery = 32
	staleAfter = time.Second
)

// habit is what a handler's calls of Done have turned out to mean.
type habit = int32

const (
	unknown   habit = iota
	announced       // a run has said that it may wait, and has not gone on since
	harmless        // the last run that called Done went on at once, or computed
)

// cause is why a handler's slow runs are slow.
type cause = int32

const (
	unexplained cause = iota // perhaps the machine is busy
	computing
	sleeping
)

// Profile is what has been learned about one handler, from its own time and not
// that of the handlers that it calls. It is safe for concurrent use. Updates may
// be lost to each other, which an estimate can bear.
type Profile struct {
	// debt is how much longer the loop has stalled in the handler, or would have,
	// than leaving it each time would have cost.
	debt     atomic.Int64
	streak   atomic.Int32 // slow runs in a row
	habit    atomic.Int32
	lastSlow atomic.Int64

	cpu       atomic.Int64           // processor time of a recent run
	cause     atomic.Int32           // of the streak
	sample    atomic.Pointer[Sample] // of the run that is having its processor time taken
	sampledAt atomic.Int64
	owed      atomic.Int32 // runs that are still to pay for Samples

	overdraft atomic.Int32 // runs that are off the loop past the bound
	refusals  atomic.Uint32
}

// Suspect reports whether the handler has lately been anything but quick. While
// it has, every run is timed. While not, Advise would say Stay.
func (p *Profile) Suspect() bool {
	return p.debt.Load() > 0 || p.streak.Load() > 0 || p.habit.Load() == announced || p.overdraft.Load() > 0
}

// Advice says what to do before calling a handler.
type Advice uint8

// The kinds of Advice.
const (
	Stay         Advice = iota
	Leave               // the loop
	LeaveToWait         // and expect the handler to block, if it is not quick
	LeaveToBlock        // and expect it to block at once
	Refuse              // do not call it
)

// Advise takes full to mean that the bound on handlers off the loop is reached.
func (p *Profile) Advise(full bool, now time.Duration) Advice {
	waits := p.streak.Load() >= slowStreak && p.cause.Load() == sleeping
	switch {
	case full && (waits || p.habit.Load() == announced || p.overdraft.Load() >= maxOverdraft):
		return p.retryOrRefuse(now)
	case full:
		return Stay
	case waits && p.streak.Load() >= longStreak:
		return LeaveToBlock
	case waits:
		return LeaveToWait
	case p.debt.Load() > int64(leaveAt):
		return Leave
	}
	return Stay
}

// retryOrRefuse finds out now and then whether the handler has become quick.
func (p *Profile) retryOrRefuse(now time.Duration) Advice {
	stale := p.habit.Load() != announced && now-time.Duration(p.lastSlow.Load()) > staleAfter
	due := p.refusals.Add(1)%retryEvery == 0
	if (due || stale) && p.overdraft.Load() == 0 {
		p.lastSlow.Store(int64(now))
		return Leave
	}
	return Refuse
}

// Overdraw counts, with 1 and then -1, a run that leaves the loop past the bound.
func (p *Profile) Overdraw(runs int32) { p.overdraft.Add(runs) }

// Announce records that a run is about to wait for certain.
func (p *Profile) Announce() { p.habit.Store(announced) }

// DoneMeansWaiting reports whether a call of Done is worth acting on. Deriving a
// context calls it too, and so does every database driver.
func (p *Profile) DoneMeansWaiting() bool { return p.habit.Load() != harmless }

// Blocked records that the schedule found a run to block.
func (p *Profile) Blocked(now time.Duration) {
	if p.habit.Load() == announced && p.cause.Load() != computing {
		p.streak.Store(max(p.streak.Load(), slowStreak))
		p.cause.Store(sleeping)
	}
	p.cause.CompareAndSwap(unexplained, sleeping) // its Sample may never end
	p.habit.CompareAndSwap(harmless, unknown)
	p.noteSlow(now)
}

// Stalled records that the watchdog took the loop from a run.
func (p *Profile) Stalled(now time.Duration) {
	p.charge(maxStall)
	p.noteSlow(now)
}

// Took records how long a run took up to its call of Next, or to its end. writing
// is the part of that which it would not have spent on the loop.
func (p *Profile) Took(own, writing, now time.Duration) {
	p.charge(own - writing)
	p.learnHabit(own)
	if own >= slow {
		p.noteSlow(now)
	} else if p.streak.Load() > 0 {
		p.streak.Store(0)
		p.cause.Store(unexplained)
	}
}

func (p *Profile) learnHabit(own time.Duration) {
	switch {
	case p.habit.Load() != announced:
	case own >= slow && p.cause.Load() != computing:
		p.habit.Store(unknown)
	default:
		p.habit.Store(harmless)
	}
}

// TookAfterNext records how long a run took after Next had returned.
func (p *Profile) TookAfterNext(own, writing time.Duration) {
	p.learnHabit(own)
	if own-writing > 2*leaveCost {
		p.charge(own - writing)
	}
}

func (p *Profile) charge(own time.Duration) {
	stall := min(own-min(time.Duration(p.cpu.Load()), maxComputing), maxStall)
	old := p.debt.Load()
	if debt := min(max(old+int64(max(stall, 0)-leaveCost), 0), int64(maxDebt)); debt != old {
		p.debt.Store(debt)
	}
}

// noteSlow counts runs that overlap as one, since one pause slows them all.
func (p *Profile) noteSlow(now time.Duration) {
	if now-time.Duration(p.lastSlow.Load()) < slow {
		return
	}
	p.lastSlow.Store(int64(now))
	if p.streak.Load() < longStreak {
		p.streak.Add(1)
	}
}
