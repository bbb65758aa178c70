package placement

import (
	"runtime"
	"time"
)

// resampleAfter is how long one measure of a handler's processor time is used.
const resampleAfter = 100 * time.Millisecond

// Sample tells a handler that sleeps from one that computes or was pushed off its
// core. The system counts that for threads only, so the run keeps to its thread.
// A handler has one Sample at a time, and so ties up at most one thread.
type Sample struct {
	profile   *Profile
	begin     time.Duration
	preempted int64
}

// BeginSample returns a Sample if one is due, and otherwise nil. The same goroutine
// must call End.
func (p *Profile) BeginSample(now time.Duration) *Sample {
	undecided := p.streak.Load() > 0 && p.cause.Load() == unexplained
	if !undecided && now-time.Duration(p.sampledAt.Load()) < resampleAfter || p.sampling.Load() || p.sampling.Swap(true) {
		return nil
	}
	p.sampledAt.Store(int64(now))
	runtime.LockOSThread()
	return &Sample{profile: p, preempted: preemptions(), begin: threadTime()}
}

// Took records the processor time so far, of a run that has lasted for own.
// writing is as for [Profile.Took].
func (s *Sample) Took(own, writing time.Duration) {
	cpu := min(max(threadTime()-s.begin, 0), own)
	s.profile.cpu.Store(int64(max(cpu-writing, 0)))
	switch {
	case own < slow:
	case cpu >= slow/2 && cpu >= own/16: // on a busy machine, computing gets only a share
		s.profile.cause.Store(computing)
	case preemptions() == s.preempted:
		s.profile.cause.Store(sleeping)
	}
}

// End lets the thread go.
func (s *Sample) End() {
	runtime.UnlockOSThread()
	s.profile.sampling.Store(false)
}
