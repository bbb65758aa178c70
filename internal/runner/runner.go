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

	work chan func(*Runner) // capacity 1; closed to end the goroutine
}

// Ref is embedded in a value that belongs to one Runner, such as a netpoll.Turn. It
// adds nothing to that value's API.
type Ref struct{ to *Runner }

// RefTo returns a Ref for r.
func RefTo(r *Runner) Ref { return Ref{r} }

func (r Ref) runner() *Runner { return r.to }

// Of returns the Runner of a value that embeds a Ref. Unlike Current it costs nothing.
func Of(value interface{ runner() *Runner }) *Runner { return value.runner() }

var byID sync.Map // goroutine id → *Runner

// Pool keeps idle goroutines for a while. Each worker has its own, so that workers
// share no lock. The zero Pool is ready, and is safe for concurrent use.
type Pool struct {
	mu     sync.Mutex
	idle   []*Runner // the last to finish is the first to be used
	unused int       // how many at the start have not been needed since the last trim
	timer  *time.Timer
	closed bool
}

// Go runs work on a goroutine of its own.
func (p *Pool) Go(work func(*Runner)) {
	if r := p.takeIdle(); r != nil {
		r.work <- work
	} else {
		go p.start(work)
	}
}

// Current returns the caller's Runner, or nil if no Pool started its goroutine.
// It takes some microseconds.
func Current() *Runner {
	found, _ := byID.Load(goroutineID())
	r, _ := found.(*Runner)
	return r
}

// Close ends the idle goroutines, and each of the others when its work returns.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dismiss(len(p.idle))
	p.unused, p.closed = 0, true
}

func (p *Pool) start(work func(*Runner)) {
	r, id := &Runner{work: make(chan func(*Runner), 1)}, goroutineID()
	byID.Store(id, r)
	defer byID.Delete(id)
	for ; work != nil; work = <-r.work {
		work(r)
		if wanted := p.rest(r); !wanted {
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

func (p *Pool) takeIdle() *Runner {
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.idle) - 1
	if last < 0 {
		return nil
	}
	r := p.idle[last]
	p.idle[last] = nil
	p.idle, p.unused = p.idle[:last], min(p.unused, last)
	return r
}

// rest offers r for more work, and reports false if it is not wanted.
func (p *Pool) rest(r *Runner) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) == maxIdle || p.closed {
		return false
	}
	p.idle = append(p.idle, r)
	if p.timer == nil {
		p.timer = time.AfterFunc(restTime, p.trim)
	}
	return true
}

func (p *Pool) trim() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dismiss(p.unused)
	p.unused = len(p.idle)
	if p.unused > 0 {
		p.timer.Reset(restTime)
	} else {
		p.timer = nil
	}
}

// dismiss ends the count goroutines that have been idle longest. mu is held.
func (p *Pool) dismiss(count int) {
	for _, r := range p.idle[:count] {
		close(r.work)
	}
	p.idle = slices.Delete(p.idle, 0, count)
}
