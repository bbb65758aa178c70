package ctx

import (
	"log/slog"
	"regexp"
	"slices"

	"github.com/pollmux/pollmux/internal/route"
)

// This file warns of set-ups that are valid, and seldom what was meant.

// braces finds a segment in the syntax of an HTTP router.
var braces = regexp.MustCompile(`/\{[A-Za-z_]\w*(:[^/]*|\.\.\.)?\}(/|$)`)

// checkRoute is called before r is added.
func (e *endpoint) checkRoute(r *route.Route[action], handlers []any) {
	if r.Pattern != nil && braces.MatchString(r.Pattern.String()) {
		e.log.Log(slog.LevelWarn, "pollmux: braces in a message route match only themselves: write /:name for a parameter",
			slog.String("pattern", r.Pattern.String()))
	}
	if r.Bound || e.lateUseWarned.Load() || slices.ContainsFunc(handlers, isRouter) {
		return
	}
	if missed := e.messages.FirstBound(r.Pattern); missed != nil && !e.lateUseWarned.Swap(true) {
		e.log.Log(slog.LevelWarn, "pollmux: Use came after a route that it would have covered, and does not run before it: "+
			"call Use first, or Bind /** for a handler that takes what is left", slog.String("route", missed.String()))
	}
}

func isRouter(handler any) bool {
	_, ok := handler.(interface{ Use(handlers ...any) })
	return ok
}

func (e *endpoint) warnNoCodec() {
	if !e.noCodecWarned.Swap(true) {
		e.log.Log(slog.LevelWarn, "pollmux: a message reached no route, because no codec gave it a path: call Use(json.Middleware()) before Bind")
	}
}
