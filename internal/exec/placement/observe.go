package placement

import (
	"runtime"
	"runtime/metrics"
	"slices"
	"sync"
	"time"
)

// Go does not tell whether one goroutine sleeps. It does tell how many run or could.
// When the observer is the only one, every handler of the process is asleep.

const (
	lookEvery = time.Millisecond
	// A look keeps trying for this long, since threads that have just run out of work
	// count as running for a moment.
	lookFor = 100 * time.Microsecond
	// While the process is busy, one look in so many lets go of runs that have ended.
	looksPerPrune = 32
)

// Observed is a run that other messages wait for.
type Observed interface {
	// Seen says whether the run was asleep at a time, and reports whether to go on
	// looking. It is called on the observer's goroutine, and must not block.
	Seen(at time.Time, asleep bool) (again bool)
}

// observer is one goroutine, which exists while there are runs to look at.
var observer = struct {
	sync.Mutex
	running bool
	added   []Observed // since its last look
	soon    []Observed // those of them that should not wait for it
	soonAt  time.Time  // when to look at those
	hurry   chan struct{}
}{hurry: make(chan struct{}, 1)}

// Observe looks at a run about once a millisecond, and first at soon if that is earlier.
func Observe(run Observed, soon time.Time) {
	o := &observer
	o.Lock()
	defer o.Unlock()
	o.added = append(o.added, run)
	if time.Until(soon) < lookFor {
		o.soon, o.soonAt = append(o.soon, run), soon
		select {
		case o.hurry <- struct{}{}:
		default:
		}
	}
	if !o.running {
		o.running = true
		go observe()
	}
}

func observe() {
	var (
		runs   []Observed
		counts = newCounts()
		hurry  = observer.hurry // nil after a look that found the process busy
		tick   = time.NewTimer(lookEvery)
	)
	defer tick.Stop()
	since, used := time.Now(), processTime()
	for looks := 1; ; {
		select {
		case <-hurry:
			if !lookSoon(counts) {
				hurry = nil
			}
			continue
		case <-tick.C:
		}
		if runs = takeAdded(runs); runs == nil {
			return
		}
		// A handler in C or in a system call may be computing, and only the clock tells.
		idle := processTime()-used < time.Since(since)/2
		at, quiet := counts.look(lookFor / 4)
		asleep := quiet && (idle || !counts.anyOutsideGo())
		if looks++; asleep || looks%looksPerPrune == 0 {
			runs = slices.DeleteFunc(runs, func(r Observed) bool { return !r.Seen(at, asleep) })
			hurry = observer.hurry
		}
		since, used = time.Now(), processTime()
		tick.Reset(lookEvery)
	}
}

// takeAdded returns runs with those added since, or nil to an observer that must end.
func takeAdded(runs []Observed) []Observed {
	o := &observer
	o.Lock()
	defer o.Unlock()
	runs, o.added, o.soon = append(runs, o.added...), nil, nil
	if o.running = len(runs) > 0; !o.running {
		return nil
	}
	return runs
}

// lookSoon reports whether the process was quiet.
func lookSoon(counts counts) bool {
	o := &observer
	o.Lock()
	runs, when := o.soon, o.soonAt
	o.soon = nil
	o.Unlock()
	for time.Now().Before(when) { // too short for a timer
		counts.read()
	}
	at, quiet := counts.look(lookFor)
	for _, r := range runs {
		r.Seen(at, quiet)
	}
	return quiet
}

// counts are the runtime's numbers of goroutines that run, could run, and are outside Go.
type counts []metrics.Sample

func newCounts() counts {
	return counts{{Name: "/sched/goroutines/running:goroutines"}, {Name: "/sched/goroutines/runnable:goroutines"}, {Name: "/sched/goroutines/not-in-go:goroutines"}}
}

func (c counts) anyOutsideGo() bool { return c[2].Value.Uint64() > 0 }

// read reports whether the caller is the only goroutine that runs or could. It makes
// way for those that wait.
func (c counts) read() (alone bool) {
	metrics.Read(c)
	if c[1].Value.Uint64() > 0 {
		runtime.Gosched()
		return false
	}
	return c[0].Value.Uint64() == 1
}

// look reports whether the process was quiet at some moment after at. The numbers are
// not taken in one instant, so it takes two readings in a row.
func (c counts) look(limit time.Duration) (at time.Time, quiet bool) {
	at = time.Now()
	for inARow, tries := 0, 0; inARow < 2; tries++ {
		if c.read() {
			inARow++
		} else if inARow = 0; tries > 0 && time.Since(at) > limit {
			return at, false
		}
	}
	return at, true
}
