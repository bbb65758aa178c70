package netpoll

import (
	"runtime"
	"time"
)

// A loop of raw system calls never enters the scheduler. So one that has not slept
// yields to runnable goroutines, and now and then parks, which lets the runtime
// poll the network for the others.
const (
	yieldAfter = 250 * time.Microsecond
	parkAfter  = 2 * time.Millisecond

	// Handlers that left the loop mostly wait for a database. Unless they hear its
	// answers before many more start, all of them queue for its few connections,
	// which costs more than the same wait in the sockets. Fewer make smaller batches.
	handOffsPerPark = 6

	// Sends wait in the outbox for the end of a park, unless the last took longer.
	briefPark = time.Millisecond

	// A goroutine that computes keeps the core for a whole time slice at each yield.
	// After so long a wait the loop is selfish for a while: it takes a slice too,
	// and leaves the sharing to the runtime.
	longWait   = 8 * time.Millisecond
	selfishFor = 50 * time.Millisecond
)

// sharing is how lately a loop has let the other goroutines run.
type sharing struct {
	lastYield    time.Duration
	lastPark     time.Duration
	parkedFor    time.Duration // in the last park
	handOffs     int           // since lastPark
	selfishUntil time.Duration
}

func (s *sharing) rested(now time.Duration) { s.lastYield, s.lastPark, s.handOffs = now, now, 0 }

// yielded records the end of a yield or a park that began at since.
func (s *sharing) yielded(since time.Duration) {
	s.lastYield = monotonic()
	if s.lastYield-since > longWait {
		s.selfishUntil = s.lastYield + selfishFor
	}
}

func (w *worker) yieldIfDue(now time.Duration) {
	if s := &w.sharing; now-s.lastYield > yieldAfter && now >= s.selfishUntil {
		runtime.Gosched()
		s.yielded(now)
	}
}

func (w *worker) yieldBetweenTurns() {
	now := monotonic()
	if now-w.sharing.lastPark <= parkAfter || !w.parkIfNeeded(now) {
		w.yieldIfDue(now)
	}
}

func (w *worker) yieldAfterHandOff() {
	w.sharing.handOffs++
	if w.sharing.handOffs >= handOffsPerPark {
		w.parkIfNeeded(monotonic())
	}
}

func (w *worker) parkIfNeeded(now time.Duration) (parked bool) {
	s := &w.sharing
	s.lastPark, s.handOffs = now, 0
	if now < s.selfishUntil || !w.pool.usesEveryCore() {
		return false
	}
	if s.parkedFor < briefPark {
		w.outbox.open()
	}
	w.poller.park()
	if monotonic()-now < yieldAfter {
		runtime.Gosched() // the runtime resumes the loop before the others that it found ready
	}
	s.yielded(now)
	s.lastPark, s.parkedFor = s.lastYield, s.lastYield-now
	w.outbox.write()
	return true
}

// usesEveryCore reports that no idle thread of the runtime watches the network.
func (p *Pool) usesEveryCore() bool {
	awake := 0
	for _, w := range p.workers {
		if !w.asleep.Load() {
			awake++
		}
	}
	return awake >= int(p.cores.Load())
}

// countCores follows GOMAXPROCS, which the runtime changes with a container's limit.
func (p *Pool) countCores() {
	if cores := int32(runtime.GOMAXPROCS(0)); cores != p.cores.Load() {
		p.cores.Store(cores)
	}
}
