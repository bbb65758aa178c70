package dispatch

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"

	"github.com/pollmux/pollmux/internal/dispatch/route"
	"github.com/pollmux/pollmux/internal/exec"
)

// ErrBusy is the Error of a message whose handler was skipped because it has been
// blocking, and the router is at its bound on blocked handlers.
var ErrBusy = errors.New("server is busy: too many handlers are blocked")

var errGoexit = errors.New("the handler called runtime.Goexit")

type (
	table = route.Table[Action]
	entry = route.Entry[Action]
	step  = route.Step[Action]
)

// progress is how far a chain has come. It belongs to the goroutine that runs it.
type progress uint8

const (
	pathChanged progress = 1 << iota // since entry matched
	identified                       // an id or a path was set since the last Next
	decoded                          // a codec has read the envelope
	control                          // and found an event for the library
	bound                            // a Bind has matched
	ranOut                           // Next found no handler
)

// Next runs the next handler that matches the message, and returns when it has.
func (c *Context) Next() {
	if at := c.enterNext(); at != 0 {
		c.callNext(at, nil)
	}
}

// NextWith is Next, but the later handlers get another Context, which has the deadline and
// the values of ctx. c gets their Error.
func (c *Context) NextWith(ctx context.Context) {
	if ctx == nil {
		panic("NextWith: the context is nil")
	}
	inner := c.with(ctx) // before the call is live, so that its caller sees it forked
	if at := c.enterNext(); at != 0 {
		inner.details.Load().rare.Load().firstLevel = at
		inner.callNext(at, c)
	}
}

func (c *Context) enterNext() level {
	if c.Error != nil {
		return 0
	}
	at := c.enter(true)
	if at == 0 && c.state().live() == 0 {
		c.socket.endpoint.log.Log(slog.LevelWarn, "pollmux: Next was called after its handler had returned, and did nothing",
			slog.String("path", shorten(c.Path())))
	}
	return at
}

// callNext runs the next handler at a level, and then exits that level, also after
// runtime.Goexit. The first level's exit finishes the job. caller, if any, is given c's Error.
func (c *Context) callNext(at level, caller *Context) (jobIsReusable bool) {
	var (
		s        *step
		outer    *exec.Handler
		returned bool
	)
	j := c.job
	defer func() {
		var panicked any
		if !returned {
			panicked = recover()
			if panicked == nil {
				panicked = errGoexit
			}
		}
		after := c.returned(at)
		if s != nil {
			j.run.Leave(&s.Handler, outer, after&split != 0)
		}
		if after&split != 0 {
			c.endAfterSplit(at, panicked, caller, after.depth())
		} else if after&failed != 0 || panicked != nil || c.Error != nil || c.ErrorStack != "" {
			c.noteFailure(at, panicked, caller)
		}
		if at > 1 {
			c.exit(at)
		} else {
			jobIsReusable = j.finish()
		}
	}()
	s = c.nextHandler()
	if s != nil {
		var admitted bool
		outer, admitted = j.run.Enter(&s.Handler, at == 1)
		if admitted {
			c.arm(at)
			s.Action.Handle(c)
		} else {
			c.Error = ErrBusy
		}
	}
	returned = true
	return false
}

func (c *Context) noteFailure(at level, panicked any, caller *Context) {
	if panicked != nil {
		c.notePanic(panicked)
	}
	c.passError(at, caller)
	if c.Error != nil && c.mark(failed)&failed == 0 {
		c.clear(sent)
		c.socket.needStorage().failing.Add(1)
	} else if c.Error == nil && c.clear(failed)&failed != 0 {
		c.socket.needStorage().failing.Add(-1)
	}
}

func (c *Context) notePanic(panicked any) {
	err, isError := panicked.(error)
	if !isError {
		err = fmt.Errorf("%v", panicked)
	}
	c.Error, c.ErrorStack = err, string(debug.Stack())
}

// endAfterSplit ends a handler of a chain that runs on two goroutines. Past depth, Error
// may be in use on the other one, unless c was made for such levels.
func (c *Context) endAfterSplit(at level, panicked any, caller *Context, depth level) {
	mu := c.lock()
	c.shared.Or(uint64(split)) // c's own, for passError
	unlock(mu)
	if at <= depth {
		c.noteFailure(at, panicked, caller)
		return
	}
	if panicked != nil {
		c.socket.endpoint.log.Log(slog.LevelError, "pollmux: handler panicked", slog.Any("error", panicked), slog.String("stack", string(debug.Stack())))
		if c.leftBehind() {
			c.notePanic(panicked)
		}
	}
	c.passError(at, caller)
}

// passError gives a failure at a level to the caller of NextWith, if there is one, or logs
// it if that has returned. A caller that was left behind itself has returned once its own
// Context is marked as split.
func (c *Context) passError(at level, caller *Context) {
	if caller == nil || c.Error == nil && c.ErrorStack == "" {
		return
	}
	mu := c.lock()
	waits := at <= c.state().depth() || state(caller.shared.Load())&(derived|split) == derived
	if waits {
		caller.Error, caller.ErrorStack = c.Error, c.ErrorStack
	}
	unlock(mu)
	const line = "pollmux: a handler failed, and its middleware had not waited"
	if !waits && c.ErrorStack != "" {
		c.log(slog.LevelError, line, slog.String("stack", c.ErrorStack))
	} else if !waits {
		c.log(slog.LevelDebug, line)
	}
}

// nextHandler returns nil where the chain ends. It runs codecs on the way.
func (c *Context) nextHandler() *step {
	for j := c.job; ; {
		if j.progress&identified != 0 && c.isForLibrary() {
			return nil
		}
		if c.socket.conn.Barred() && !c.has(closeHook) {
			return nil
		}
		s := c.advance()
		if s == nil {
			j.progress |= ranOut
			return nil
		}
		if s.Action.Codec == nil {
			return s
		}
		s.Action.Codec.apply(c)
		if c.Error != nil {
			return nil
		}
	}
}

func (c *Context) advance() *step {
	j, d := c.job, c.read()
	e, bind := j.entry, d.bound
	stale := j.progress&pathChanged != 0
	j.progress &^= pathChanged
	if e == nil || int(j.step) == len(e.Steps) || stale && !e.Matches(d.path) {
		e = j.table.After(e, d.path)
		if e == nil {
			return nil
		}
		j.entry, j.step = e, 0
		if e.Bound {
			j.progress |= bound
			bind = e.Match
		}
	}
	if d.match != e.Match || d.bound != bind || d.readRare().matched != nil {
		if d == &noDetails {
			d = c.edit()
		}
		mu := c.lock()
		d.match, d.bound = e.Match, bind
		if rare := d.rare.Load(); rare != nil {
			rare.matched = nil
		}
		unlock(mu)
	}
	j.step++
	return &e.Steps[j.step-1]
}

// descend runs a mounted router's routes on c. The outer chain goes on only if
// they run out.
func (c *Context) descend(routes *table) {
	if c.Error != nil {
		return
	}
	at := c.enter(false)
	if at == 0 {
		return
	}
	defer c.exit(at)
	j := c.job
	outerTable, outerEntry, outerStep := j.table, j.entry, j.step
	if outerEntry != nil {
		routes = routes.MountedAt(outerEntry.Mount)
	}
	if d := c.read(); d.bound != nil {
		mu := c.lock()
		d.bound = nil
		unlock(mu)
	}
	j.table, j.entry = routes, nil
	j.progress &^= bound | ranOut
	c.callNext(c.enter(false), nil)
	if c.has(split) || j.progress&ranOut == 0 {
		return
	}
	j.table, j.entry, j.step = outerTable, outerEntry, outerStep
	j.progress = j.progress&^ranOut | pathChanged
	if c.Error == nil {
		c.callNext(c.enter(false), nil)
	}
}
