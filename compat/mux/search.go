package mux

import (
	"errors"
	"net/http"
	"slices"
)

// RouteMatch is the result of matching a request.
type RouteMatch struct {
	Route   *Route
	Handler http.Handler
	Vars    map[string]string
	// MatchErr is ErrMethodMismatch, ErrNotFound or, after a match, nil.
	MatchErr error
}

// Match routes req without serving it, and reports whether match.Handler is the
// handler to call. That includes a NotFoundHandler or MethodNotAllowedHandler,
// so check match.MatchErr too.
func (r *Router) Match(req *http.Request, match *RouteMatch) bool {
	s := search{req: req, method: req.Method, match: *match, shared: match}
	found := s.run(r)
	*match = s.match
	return found
}

// Match reports whether req meets the route's conditions, and if so fills match.
func (r *Route) Match(req *http.Request, match *RouteMatch) bool {
	s := search{req: req, method: req.Method, match: *match, shared: match}
	found := s.route(r, false)
	s.settle()
	*match = s.match
	return found
}

// search is the state of matching one request. It gives the result of trying
// every route in order, while it runs only those that the index selects.
//
// All routes write to one RouteMatch, and what a failed route wrote stays there.
// That is gorilla/mux's behaviour, and it decides which handler runs.
type search struct {
	req      *http.Request
	method   string
	match    RouteMatch
	shared   *RouteMatch // the copy of match that MatcherFuncs see; made on demand
	miss     missKind    // which error handler, if any, match.Handler is
	shortcut *shortcut   // the one that matched, if any
	refusals refusals    // the shortcuts that failed on their method

	escaped    string // req.URL.EscapedPath(), if hasEscaped
	hasEscaped bool
	rewrites   int // how often a MatcherFunc has changed the path, method or MatchErr

	redirectKeepsMethod bool
	mismatch            mismatchState
	accepted            []*MatcherFunc // the MatcherFuncs that have returned true
	rerun               rerunMode
	offered             []string         // in a rerun that collects: the methods of refusing routes
	layers              []MiddlewareFunc // in a rerun for a preflight: what lies between root and route, outermost first
}

type missKind uint8

const (
	noMiss missKind = iota
	missNotFound
	missMethod
)

func (s *search) path(encoded bool) string {
	if !encoded {
		return s.req.URL.Path
	}
	if !s.hasEscaped {
		s.escaped, s.hasEscaped = s.req.URL.EscapedPath(), true
	}
	return s.escaped
}

// router tries the routes of r, and then its error handlers.
func (s *search) router(r *Router, isRoot bool) bool {
	ix := r.table.currentIndex()
	var room [16]int32
	ids, rewrites := s.candidates(ix, 0, room[:0]), s.rewrites
	next := 0 // the first route that is neither tried nor skipped
	for len(ids) > 0 {
		id := int(ids[0])
		ids = ids[1:]
		route := ix.routes[id]
		if !route.treeDecides && !s.pathFits(route) {
			continue
		}
		s.skip(ix.routes[next:id])
		next = id + 1
		if s.route(route, true) {
			if !isRoot {
				s.noteLayers(r.middleware)
			}
			s.wrap(r.middleware)
			return true
		}
		if rewrites != s.rewrites {
			ids, rewrites = s.candidates(ix, next, room[:0]), s.rewrites
		}
	}
	s.skip(ix.routes[next:])
	return s.fallBack(r, isRoot)
}

// pathFits checks the route's paths, up to its first matcher with effects.
func (s *search) pathFits(route *Route) bool {
	for i := range route.matchers {
		if m := &route.matchers[i]; m.kind == matchPath {
			if !m.template.matches(s.path(m.template.encoded)) {
				return false
			}
		} else if m.hasEffects() && s.rerun&withoutStrangers == 0 {
			break
		}
	}
	return true
}

// route runs the route's matchers in order. A wrong method is remembered while
// the rest still run; any other failure ends the route.
func (s *search) route(route *Route, pathChecked bool) bool {
	if !route.enabled() || s.errIs(ErrMethodMismatch) && s.passesOver(route) {
		return false
	}
	if route.latePath {
		s.mismatch.mayDiffer = true
	}
	wrongMethod := false
	for i := range route.matchers {
		m := &route.matchers[i]
		pathChecked = pathChecked && !m.hasEffects()
		switch {
		case m.kind == matchPath && pathChecked || s.passes(m):
			s.clearMismatch()
		case m.kind == matchMethod:
			wrongMethod = true
			s.offer(m.values)
		default:
			if s.errIs(ErrNotFound) {
				s.match.MatchErr = nil
			}
			return false
		}
	}
	if wrongMethod {
		s.raiseMismatch()
		return false
	}
	s.accept(route)
	return true
}

// accept records a matching route. A subrouter's route gets here before its
// parent, and keeps its place as the match.
func (s *search) accept(route *Route) {
	if s.settle() && route.handler != nil {
		s.match.MatchErr, s.match.Handler, s.miss = nil, route.handler, noMiss
	}
	if s.match.Route == nil {
		s.match.Route = route
	} else {
		s.noteLayers(route.middleware)
	}
	if s.match.Handler == nil {
		s.match.Handler = route.handler
	}
	if s.match.Handler != nil {
		s.wrap(route.middleware)
	}
	if route.path != nil && route.path.strictSlash {
		s.redirectSlash(route)
	}
	if s.rerun&verdictOnly == 0 {
		s.extractVars(route)
	}
}

func (s *search) extractVars(route *Route) {
	if s.match.Vars == nil {
		s.match.Vars = map[string]string{}
	}
	if t := route.host; t != nil && len(t.variables) > 0 {
		t.extract(hostOf(s.req, t.ignorePort), s.match.Vars)
	}
	if t := route.path; t != nil && len(t.variables) > 0 {
		if t.exact && s.rewrites == 0 && t.encoded == route.encodedPath {
			cutSegments(t.variables, s.path(t.encoded), s.match.Vars)
		} else {
			t.extract(s.path(route.encodedPath), s.match.Vars)
		}
	}
	for _, t := range route.queries {
		if len(t.variables) > 0 {
			t.extract(queryPair(s.req.URL.RawQuery, t.queryKey), s.match.Vars)
		}
	}
}

func (s *search) wrap(middleware []MiddlewareFunc) {
	switch {
	case len(middleware) == 0 || s.match.MatchErr != nil:
	case s.rerun&(verdictOnly|preflight) == 0:
		s.match.Handler = chain(middleware, s.match.Handler)
	case s.match.Handler == nil: // once wrapped, it would shut out a parent's handler
		s.match.Handler, s.miss = http.NotFoundHandler(), missNotFound
	}
}

// fallBack ends the search of a router in which no route matched.
func (s *search) fallBack(r *Router, isRoot bool) bool {
	// At the root, a mismatch that only skipped routes could clear is a 405 either way.
	if isRoot && s.mismatch.mayDiffer || !isRoot && r.hasErrorHandler() {
		s.settle()
	}
	handler, miss := r.MethodNotAllowedHandler, missMethod
	if !s.errIs(ErrMethodMismatch) {
		s.match.MatchErr = ErrNotFound
		handler, miss = r.NotFoundHandler, missNotFound
	}
	if handler != nil {
		s.match.Handler, s.miss = handler, miss
	}
	return handler != nil
}

func (r *Router) hasErrorHandler() bool {
	return r.NotFoundHandler != nil || r.MethodNotAllowedHandler != nil
}

// ask runs a MatcherFunc, which may change the request and the RouteMatch.
func (s *search) ask(f *MatcherFunc) bool {
	if s.rerun != 0 {
		return slices.Contains(s.accepted, f)
	}
	s.settle()
	if s.shared == nil {
		s.shared = new(RouteMatch)
	}
	path, rawPath := s.req.URL.Path, s.req.URL.RawPath
	*s.shared = s.match
	passed := f.Match(s.req, s.shared)
	changedErr := !errors.Is(s.shared.MatchErr, s.match.MatchErr)
	s.match = *s.shared

	if changedErr || path != s.req.URL.Path || rawPath != s.req.URL.RawPath || s.method != s.req.Method {
		s.method, s.hasEscaped = s.req.Method, false
		s.rewrites++
	}
	s.mismatch.mayDiffer = true
	if passed && (len(s.accepted) == 0 || s.accepted[len(s.accepted)-1] != f) {
		s.accepted = append(s.accepted, f)
	}
	return passed
}

// errIs compares by identity, as gorilla/mux does: a wrapped error has no effect.
func (s *search) errIs(target error) bool {
	return s.match.MatchErr != nil && s.match.MatchErr == target //nolint:errorlint // see above
}
