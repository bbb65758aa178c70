package dispatch

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"reflect"
	"regexp"
	"runtime"
	"slices"

	"github.com/pollmux/pollmux/internal/dispatch/route"
)

// This file warns of set-ups that are valid, and seldom what was meant.

// braces finds a segment in the syntax of an HTTP router.
var braces = regexp.MustCompile(`/\{[A-Za-z_]\w*(:[^/]*|\.\.\.)?\}(/|$)`)

// checkRoute is called before r is added.
func (e *Endpoint) checkRoute(r *route.Route[Action]) {
	if r.Pattern != nil && braces.MatchString(r.Pattern.String()) {
		e.log.Log(slog.LevelWarn, "pollmux: braces in a message route match only themselves: write /:name for a parameter",
			slog.String("pattern", r.Pattern.String()))
	}
	if r.Bound || e.lateUseWarned.Load() || slices.ContainsFunc(r.Steps, isRouter) {
		return
	}
	if missed := e.messages.FirstBound(r.Pattern); missed != nil && !e.lateUseWarned.Swap(true) {
		e.log.Log(slog.LevelWarn, "pollmux: Use came after a route that it would have covered, and does not run before it: "+
			"call Use first, or Bind /** for a handler that takes what is left", slog.String("route", missed.String()))
	}
}

func isRouter(s step) bool {
	_, ok := s.Action.Source.(interface{ Use(handlers ...any) })
	return ok
}

func (e *Endpoint) warnNoCodec() {
	if !e.noCodecWarned.Swap(true) {
		e.log.Log(slog.LevelWarn, "pollmux: a message reached no route, because no codec gave it a path: call Use(json.Middleware()) before Bind")
	}
}

// checkHooks warns, once for each hook, of one that has returned without Next, an Error
// or a close, though another follows it.
func (c *Context) checkHooks() {
	j := c.job
	if c.has(split) || j.progress&ranOut != 0 || j.entry == nil || c.socket.conn.Closed() && !c.has(closeHook) {
		return
	}
	if e, skipped := c.socket.endpoint, j.nextHook(); skipped != nil {
		last := &j.entry.Steps[j.step-1]
		if _, warned := e.hooksWarned.LoadOrStore(last.Profile, true); !warned {
			e.log.Log(slog.LevelWarn, "pollmux: a hook returned without calling Next, so the hooks after it did not run",
				slog.String("hook", nameOf(last.Action.Source)), slog.String("skipped", nameOf(skipped.Action.Source)))
		}
	}
}

// nextHook returns the hook after the one that ran last, in the same router, or nil.
func (j *job) nextHook() *step {
	if j.entry != nil && int(j.step) < len(j.entry.Steps) {
		return &j.entry.Steps[j.step]
	}
	if next := j.table.After(j.entry, ""); next != nil {
		return &next.Steps[0]
	}
	return nil
}

// descendHooks is descend for hooks. If the chain stops at the mounted router's last, it
// counts as stopped at that router, so that checkHooks sees the parent's that follow.
func (c *Context) descendHooks(hooks *table) {
	if !c.hold() {
		return
	}
	defer c.exit(0)
	j := c.job
	outerTable, outerEntry, outerStep := j.table, j.entry, j.step
	c.descend(hooks)
	if !c.has(split) && j.table != outerTable && j.nextHook() == nil {
		j.table, j.entry, j.step = outerTable, outerEntry, outerStep
	}
}

// nameOf says where a handler is written, as far as that can be told.
func nameOf(handler any) string {
	v := reflect.ValueOf(handler)
	if v.Kind() != reflect.Func {
		return fmt.Sprintf("%T", handler)
	}
	f := runtime.FuncForPC(v.Pointer())
	file, line := f.FileLine(f.Entry())
	return fmt.Sprintf("%s (%s:%d)", f.Name(), filepath.Base(file), line)
}
