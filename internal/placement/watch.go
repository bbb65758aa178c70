package placement

import (
	"runtime"
	"time"
)

// A run with less than one part in so many of a core is asleep, or mostly so.
const minComputingShare = 8

// Watch looks at a sampled run from another goroutine. It tells whether a handler
// that has called Done, and is not known to sleep, waits there or computes.
// One goroutine at a time may use it.
type Watch struct {
	sample   *Sample
	at, used time.Duration // the time, and the thread's, at the last look
}

// WantsWatch reports whether a run that has just called Done should begin a Sample,
// so that there is one to watch.
func (p *Profile) WantsWatch() bool { return p.inDoubt() && p.sample.Load() == nil && p.mayOweMore() }

func (p *Profile) inDoubt() bool { return canWatch && p.cause.Load() != sleeping }

// Watch follows whichever run of the handler is being sampled. It returns nil if
// none is, or if there is nothing to find out.
func (p *Profile) Watch(now time.Duration) *Watch {
	s := p.sample.Load()
	if s == nil || !p.inDoubt() {
		return nil
	}
	return &Watch{sample: s, at: now, used: s.thread.time()}
}

// Look reports whether the run has stopped computing since the last look, and tells
// its Profile. Once the run has returned, what was learned from it decides.
func (w *Watch) Look(now time.Duration) (asleep bool) {
	s, p := w.sample, w.sample.profile
	if !p.inDoubt() {
		return true
	}
	runtime.Gosched() // a run that only waits for the runtime goes first
	runnable, used := s.thread.runnable(), s.thread.time()
	computed := used-w.used >= (now-w.at)/minComputingShare
	w.at, w.used = now, used
	switch {
	case p.sample.Load() != s:
		return p.DoneMeansWaiting()
	case computed:
		p.cause.Store(computing)
	case !runnable:
		p.cause.Store(sleeping)
		return true
	}
	return false
}
