package placement

import (
	"runtime"
	"sync/atomic"
	"time"
)

// A sampled run that waits costs two changes of thread each time, far more than
// leaveCost. So a handler pays for each Sample with runsPerSample runs, and has the
// next when it has paid.
//
// In a streak of slow runs a Sample also tells their cause, which cannot wait for
// that. While the cause is unknown, a handler may owe for up to maxOwed runs. Past
// that, or when the cause is as old as resampleAfter, it must be the only one in
// the process for sampleGap, until its last Sample is as old as maxSampleAge.
const (
	runsPerSample = 1024
	maxOwed       = 6 * runsPerSample

	resampleAfter = 100 * time.Millisecond
	sampleGap     = 20 * time.Millisecond
	maxSampleAge  = 2 * time.Second
)

// lastSampleAt is when any handler's last Sample began.
var lastSampleAt atomic.Int64

// Sample tells a handler that sleeps from one that computes or was pushed off its
// core. The system counts that for threads only, so the run keeps to its thread.
// A handler has one Sample at a time, and so ties up at most one thread.
type Sample struct {
	profile   *Profile
	thread    thread
	begin     time.Duration
	preempted int64
}

// BeginSample is SampleNow if one is due, and otherwise returns nil.
func (p *Profile) BeginSample(now time.Duration) *Sample {
	if p.owed.Load() > 0 {
		p.owed.Add(-1)
	}
	if !p.sampleDue(now) {
		return nil
	}
	return p.SampleNow(now)
}

// SampleNow returns nil if the handler has a Sample already. The same goroutine
// must call End.
func (p *Profile) SampleNow(now time.Duration) *Sample {
	if p.sample.Load() != nil {
		return nil
	}
	runtime.LockOSThread()
	s := &Sample{profile: p, thread: currentThread(), preempted: preemptions(), begin: threadTime()}
	first := p.sample.CompareAndSwap(nil, s)
	if !first {
		runtime.UnlockOSThread()
		return nil
	}
	p.owed.Store(min(p.owed.Load()+runsPerSample, maxOwed))
	p.sampledAt.Store(int64(now))
	lastSampleAt.Store(int64(now))
	return s
}

func (p *Profile) mayOweMore() bool { return p.owed.Load()+runsPerSample <= maxOwed }

func (p *Profile) sampleDue(now time.Duration) bool {
	owed := p.owed.Load()
	// Single slow runs are common behind a busy connection pool, and need no cause.
	if owed <= 0 || p.streak.Load() < slowStreak-1 {
		return owed <= 0
	}
	age := now - time.Duration(p.sampledAt.Load())
	unknown := p.cause.Load() == unexplained
	if unknown && p.mayOweMore() || age >= maxSampleAge {
		return true
	}
	return (unknown || age >= resampleAfter) && now-time.Duration(lastSampleAt.Load()) >= sampleGap
}

// Took records the processor time so far, of a run that has lasted for own.
// writing is as for [Profile.Took].
func (s *Sample) Took(own, writing time.Duration) {
	cpu := min(max(threadTime()-s.begin, 0), own)
	if waited := own-cpu > 2*leaveCost; waited {
		s.profile.cpu.Store(0) // much of it went into changing threads, or into dialling
	} else {
		s.profile.cpu.Store(int64(max(cpu-writing, 0)))
	}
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
	s.profile.sample.Store(nil)
	runtime.UnlockOSThread()
}
