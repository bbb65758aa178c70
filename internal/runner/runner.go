// Package runner runs functions on goroutines that are used again, and that code
// deep in a call can identify.
//
// Reuse saves growing a new stack each time that a loop changes goroutine.
// Identity lets a send to any socket find the handler that called it, which Go
// offers no other way to do.
package runner

import (
	"bytes"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"time"
)

const (
	maxIdle = 1024
	// An idle goroutine ends after one to two of these.
	restTime = 50 * time.Millisecond
)

// Runner is one goroutine.
type Runner struct {
	// Doing says what the goroutine is busy with. No other goroutine touches it.
	Doing Work

	work    chan func(*Runner) // capacity 1; closed to end the goroutine
	retired bool
}

// OfTurn returns the Runner of a *netpoll.Turn. Package netpoll sets it, and so
// keeps Runner out of its API.
var OfTurn func(turn any) *Runner

var byID sync.Map // goroutine id → *Runner

var idle struct {
	sync.Mutex
	runners []*Runner // the last to finish is the first to be used
	unused  int       // how many at the start have not been needed since the last trim
	timer   *time.Timer
}

// Go runs work on a goroutine of its own.
func Go(work func(*Runner)) {
	if r := takeIdle(); r != nil {
		r.work <- work
	} else {
		go start(work)
	}
}

// Current returns the caller's Runner, or nil if Go did not start its goroutine.
// It takes some microseconds.
func Current() *Runner {
	found, _ := byID.Load(goroutineID())
	r, _ := found.(*Runner)
	return r
}

// Retire ends the idle goroutines, and r's own when its work returns. Only that
// goroutine may call it.
func (r *Runner) Retire() {
	r.retired = true
	idle.Lock()
	defer idle.Unlock()
	dismiss(len(idle.runners))
	idle.unused = 0
}

func start(work func(*Runner)) {
	r, id := &Runner{work: make(chan func(*Runner), 1)}, goroutineID()
	byID.Store(id, r)
	defer byID.Delete(id)
	for ; work != nil; work = <-r.work {
		work(r)
		if r.retired {
			return
		}
		wanted := r.rest()
		if !wanted {
			return
		}
	}
}

// goroutineID reads the first line of a stack trace, "goroutine 7 [running]:".
func goroutineID() uint64 {
	var trace [40]byte
	_, rest, _ := bytes.Cut(trace[:runtime.Stack(trace[:], false)], []byte(" "))
	digits, _, _ := bytes.Cut(rest, []byte(" "))
	id, err := strconv.ParseUint(string(digits), 10, 64)
	if err != nil {
		panic("pollmux: this Go release has stack traces of an unknown form: " + err.Error())
	}
	return id
}

func takeIdle() *Runner {
	idle.Lock()
	defer idle.Unlock()
	last := len(idle.runners) - 1
	if last < 0 {
		return nil
	}
	r := idle.runners[last]
	idle.runners[last] = nil
	idle.runners, idle.unused = idle.runners[:last], min(idle.unused, last)
	return r
}

// rest offers r for more work, and reports false if enough others are idle.
func (r *Runner) rest() bool {
	idle.Lock()
	defer idle.Unlock()
	if len(idle.runners) == maxIdle {
		return false
	}
	idle.runners = append(idle.runners, r)
	if idle.timer == nil {
		idle.timer = time.AfterFunc(restTime, trim)
	}
	return true
}

func trim() {
	idle.Lock()
	defer idle.Unlock()
	dismiss(idle.unused)
	idle.unused = len(idle.runners)
	if idle.unused > 0 {
		idle.timer.Reset(restTime)
	} else {
		idle.timer = nil
	}
}

// dismiss ends the count goroutines that have been idle longest. idle is locked.
func dismiss(count int) {
	for _, r := range idle.runners[:count] {
		close(r.work)
	}
	idle.runners = slices.Delete(idle.runners, 0, count)
}
