package mux

import (
	"fmt"
	"net/http"
	"slices"
)

// shortcut holds all that is needed to try the commonest kind of route: a path
// that the index alone decides, and then either a subrouter, or at most one Methods
// and a handler. An index keeps its shortcuts side by side, because following the
// pointers from a Route to its matchers and template is what makes a large table slow.
type shortcut struct {
	handler   http.Handler // this and sub are nil if the route has no shortcut
	sub       *Router
	route     *Route
	pattern   string
	variables []variable
	methods   []string
	anyMethod bool
}

// newShortcuts returns one element for each route.
func newShortcuts(routes []*Route) []shortcut {
	shortcuts := make([]shortcut, len(routes))
	shared := map[string][]variable{}
	for id, route := range routes {
		sub, plain := route.plainShape()
		if !plain {
			continue
		}
		shape := fmt.Sprintf("%#v", route.path.variables)
		if shared[shape] == nil {
			shared[shape] = route.path.variables
		}
		methods, err := route.GetMethods()
		shortcuts[id] = shortcut{route.handler, sub, route, route.path.text, shared[shape], methods, err != nil}
	}
	return shortcuts
}

// plainShape reports whether the route can have a shortcut, and returns its subrouter, if any.
func (r *Route) plainShape() (sub *Router, plain bool) {
	methodMatchers := 0
	for i, m := range r.matchers {
		switch {
		case m.kind == matchMethod:
			methodMatchers++
		case m.isSubrouter() && i == len(r.matchers)-1 && methodMatchers == 0 && r.handler == nil:
			sub = m.sub
		case m.kind != matchPath:
			return nil, false
		}
	}
	_, mounted := r.handler.(*Router)
	return sub, r.enabled() && r.treeDecides && methodMatchers <= 1 && !mounted && len(r.middleware) == 0 &&
		!r.path.strictSlash && !r.path.encoded && !r.encodedPath
}

// canTake reports whether take would equal the full treatment: no failed route
// has left anything behind but a mismatch.
func (s *search) canTake(c *shortcut) bool {
	return c.handler != nil && s.match.Route == nil && s.match.Handler == nil && s.match.Vars == nil &&
		(s.match.MatchErr == nil || s.errIs(ErrMethodMismatch))
}

// take is search.route for a candidate with a shortcut.
func (s *search) take(c *shortcut) bool {
	if !c.anyMethod && !slices.Contains(c.methods, s.method) {
		s.offer(c.methods)
		s.detoured = !s.refusals.add(c) || s.detoured
		s.raiseMismatch()
		return false
	}
	s.match = RouteMatch{Route: c.route, Handler: c.handler}
	s.shortcut = c
	if s.rerun&verdictOnly == 0 {
		s.match.Vars = map[string]string{}
		cutSegments(c.variables, s.req.URL.Path, s.match.Vars)
	}
	return true
}

// canEnter reports whether enter would equal the full treatment.
func (s *search) canEnter(c *shortcut) bool { return c.sub != nil && s.match.MatchErr == nil }

// enter is search.route for a candidate with a shortcut to a subrouter.
func (s *search) enter(c *shortcut) bool {
	if !s.router(c.sub, false) {
		if s.errIs(ErrNotFound) {
			s.match.MatchErr = nil
		}
		return false
	}
	if s.detoured || len(c.variables) > 0 { // otherwise take has left nothing to add
		s.clearMismatch()
		s.accept(c.route)
	}
	return true
}

// refusals remembers the first few shortcuts that refused a request's method.
// If a search met nothing else, their methods are the allowed ones.
type refusals struct {
	shortcuts [8]*shortcut
	count     int
}

// add reports false if there is no room.
func (r *refusals) add(c *shortcut) bool {
	if r.count == len(r.shortcuts) {
		return false
	}
	r.shortcuts[r.count] = c
	r.count++
	return true
}

// methods appends each method once to list.
func (r *refusals) methods(list []string) []string {
	for _, c := range r.shortcuts[:r.count] {
		for _, method := range c.methods {
			if !slices.Contains(list, method) {
				list = append(list, method)
			}
		}
	}
	return list
}
