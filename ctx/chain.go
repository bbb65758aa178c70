package ctx

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"

	"github.com/pollmux/pollmux/internal/route"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// ErrBusy is the Error of a message whose handler was skipped because it has been
// blocking, and the router is at its bound on blocked handlers.
var ErrBusy = errors.New("server is busy: too many handlers are blocked")

var errGoexit = errors.New("the handler called runtime.Goexit")

// action is one registered handler: the user's function, or a built-in codec.
type action struct {
	handle func(*Context)
	codec  *encoding
}

type (
	table = route.Table[action]
	entry = route.Entry[action]
	step  = route.Step[action]
)

// progress is how far a chain has come. It belongs to the goroutine that runs it.
type progress uint8

const (
	pathChanged progress = 1 << iota // since entry matched
	identified                       // an id or a path was set since the last Next
	decoded                          // a built-in codec has read the envelope
	control                          // and found a ping or a cancel
	bound                            // a Bind has matched
	ranOut                           // Next found no handler
)

// Next runs the next handler that matches the message, and returns when it has.
// A handler that does not call Next ends the chain. Next does nothing when called
// a second time, when Error is set, or after the server has closed the connection.
//
// Next may be called from another goroutine before the handler returns. If the
// handler then returns first, the rest of the chain goes on as if detached, and
// keeps the message's bytes. Use [Context.NextWith] for that, so that the two
// goroutines do not share Error.
func (c *Context) Next() {
	if at := c.enterNext(); at != 0 {
		c.callNext(at, nil)
	}
}

// NextWith is Next, but the later handlers get a Context with the Deadline, Done,
// Err and Value of ctx, which should be derived from c. c stays as it was, and gets
// their Error.
func (c *Context) NextWith(ctx context.Context) {
	if ctx == nil {
		panic("NextWith: the context is nil")
	}
	if at := c.enterNext(); at != 0 {
		c.with(ctx).callNext(at, c)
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

// callNext runs the next handler at a level, and then exits that level, unless it
// is the first. caller, if any, is given c's Error.
func (c *Context) callNext(at level, caller *Context) {
	var (
		s        *step
		call     wsconn.Call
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
		isSplit := c.disarm(at)
		if s != nil {
			j.run.Leave(&s.Handler, call, isSplit)
		}
		if isSplit && at > level(j.splitAt.Load()) {
			c.leftBehind(panicked, caller)
		} else if panicked != nil || c.Error != nil || c.ErrorStack != "" {
			c.noteFailure(panicked, caller)
		}
		if at > 1 {
			c.exit()
		}
	}()
	s = c.nextHandler()
	if s != nil {
		var admitted bool
		call, admitted = j.run.Enter(&s.Handler, at == 1)
		if admitted {
			c.arm(at)
			s.Action.handle(c)
		} else {
			c.Error = ErrBusy
		}
	}
	returned = true
}

func (c *Context) noteFailure(panicked any, caller *Context) {
	if panicked != nil {
		err, isError := panicked.(error)
		if !isError {
			err = fmt.Errorf("%v", panicked)
		}
		c.Error, c.ErrorStack = err, string(debug.Stack())
	}
	if caller != nil {
		caller.Error, caller.ErrorStack = c.Error, c.ErrorStack
	}
	if c.Error != nil && c.mark(failed)&failed == 0 {
		c.clear(sent)
		c.socket.endpoint.countFailing(1)
	}
}

// leftBehind ends a handler whose caller did not wait for it. The message has been
// reported, and Error may be in use on the other goroutine.
func (c *Context) leftBehind(panicked any, caller *Context) {
	if log := &c.socket.endpoint.log; panicked != nil {
		log.Log(slog.LevelError, "pollmux: handler panicked", slog.Any("error", panicked), slog.String("stack", string(debug.Stack())))
	} else if caller != nil && c.Error != nil {
		c.log(slog.LevelDebug, "pollmux: a handler failed after its middleware had returned")
	}
}

// nextHandler returns nil where the chain ends. It runs built-in codecs on the way.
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
		if s.Action.codec == nil {
			return s
		}
		s.Action.codec.apply(c)
		if c.Error != nil {
			return nil
		}
	}
}

func (c *Context) advance() *step {
	j, d := c.job, c.read()
	e := j.entry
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
			d = c.edit()
			d.bound = e.Match
		}
	}
	if d.match != e.Match {
		c.edit().match = e.Match
	}
	if rare := d.rare.Load(); rare != nil {
		rare.matched = nil
	}
	j.step++
	return &e.Steps[j.step-1]
}

// descend runs a mounted router's routes on c. The outer chain goes on only if
// they run out.
func (c *Context) descend(routes *table) {
	if c.Error != nil || c.enter(false) == 0 {
		return
	}
	defer c.exit()
	j := c.job
	outerTable, outerEntry, outerStep := j.table, j.entry, j.step
	if outerEntry != nil {
		routes = routes.MountedAt(outerEntry.Mount)
	}
	if c.read().bound != nil {
		c.edit().bound = nil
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
