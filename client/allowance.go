package client

import (
	"sync"
	"time"
)

// allowance is the time that OnOpen may take. It stands still during the hook's
// requests, which have deadlines of their own, and starts afresh after them.
type allowance struct {
	mu       sync.Mutex  // guards the fields below
	timer    *time.Timer // nil unless the hook runs
	limit    time.Duration
	requests int
}

func (a *allowance) start(limit time.Duration, expire func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.timer, a.limit = time.AfterFunc(limit, expire), limit
}

func (a *allowance) stop() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.timer.Stop()
	a.timer = nil
}

// pause takes a request into account until resume is called.
func (a *allowance) pause() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.requests++
	if a.timer != nil {
		a.timer.Stop()
	}
}

func (a *allowance) resume() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.requests--
	if a.timer != nil && a.requests == 0 {
		a.timer.Reset(a.limit)
	}
}
