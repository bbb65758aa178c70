package mux

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/pollmux/pollmux/internal/radix"
)

// shortcuts holds the routes of a router and of its subrouters in one tree. Most
// requests meet only routes that ask for a path and a method, and one lookup here
// then gives the result of the full search. It is immutable.
type shortcuts struct {
	tree *radix.Tree // nil if a route matches the encoded path
	// all is in the order of the search: each parent before its subrouter's routes.
	// The elements lie side by side, because following the pointers from a Route to
	// its matchers and template is what makes a large table slow.
	all []shortcut
}

type shortcutKind uint8

const (
	needsSearch shortcutKind = iota
	toHandler                // paths, at most one Methods, and a handler
	toSubrouter              // paths, then one subrouter
)

type shortcut struct {
	kind shortcutKind
	// complete says that the tree decides the path, and that a match needs nothing
	// from the route but the fields below.
	complete  bool
	anyMethod bool
	parent    int32 // the shortcut to this route's router, or -1
	end       int32 // of toSubrouter: the first shortcut after those of its routes

	route     *Route
	sub       *Router
	handler   http.Handler
	pattern   string
	variables []variable
	methods   []string
}

type shortcutBuilder struct {
	tree       radix.Builder
	all        []shortcut
	variables  map[string][]variable // equal lists are shared, to stay in the cache
	anyEncoded bool
}

func buildShortcuts(routes []*Route) *shortcuts {
	b := shortcutBuilder{variables: map[string][]variable{}}
	if b.add(routes, -1); b.anyEncoded {
		return &shortcuts{}
	}
	return &shortcuts{b.tree.Build(), b.all}
}

func (b *shortcutBuilder) add(routes []*Route, parent int32) {
	for _, route := range routes {
		if !route.enabled() {
			continue
		}
		id := int32(len(b.all))
		keys, encoded := route.keys()
		for _, key := range keys {
			b.tree.Add(key, id)
		}
		b.anyEncoded = b.anyEncoded || encoded || route.encodedPath

		c := newShortcut(route, parent)
		shape := fmt.Sprintf("%#v", c.variables)
		if b.variables[shape] == nil {
			b.variables[shape] = c.variables
		}
		c.variables = b.variables[shape]
		b.all = append(b.all, c)
		if c.kind == toSubrouter {
			b.add(c.sub.table.routes, id)
			b.all[id].end = int32(len(b.all))
		}
	}
}

func newShortcut(route *Route, parent int32) shortcut {
	c := shortcut{route: route, parent: parent, handler: route.handler, anyMethod: true}
	for i, m := range route.matchers {
		switch {
		case m.kind == matchPath:
		case m.kind == matchMethod && c.anyMethod:
			c.methods, c.anyMethod = m.values, false
		case m.isSubrouter() && c.anyMethod && i == len(route.matchers)-1 && m.sub.madeBy(route):
			c.kind, c.sub = toSubrouter, m.sub
		default:
			return shortcut{kind: needsSearch}
		}
	}
	if c.sub == nil && route.handler != nil {
		c.kind = toHandler
	}
	if path := route.path; path != nil {
		_, mounted := route.handler.(*Router)
		c.pattern, c.variables = path.text, path.variables
		c.complete = route.treeDecides && !path.strictSlash && !mounted && len(route.middleware) == 0
	}
	return c
}

// madeBy is false once another Router has been assigned over the route's subrouter.
func (r *Router) madeBy(route *Route) bool { return r.table != nil && r.table.parent == route }

// tryShortcuts does the whole search of a root router, unless it meets a route or
// an error handler that needs the full one. It then leaves s.match as it was.
func (s *search) tryShortcuts(r *Router) (found, decided bool) {
	sc := r.table.currentShortcuts()
	if sc.tree == nil {
		return false, false
	}
	var room [16]int32
	never := int32(len(sc.all)) + 1
	handlerAt := never // where a subrouter's error handler gets its turn
	for _, id := range sc.tree.Lookup(room[:0], s.req.URL.Path) {
		switch c := &sc.all[id]; {
		case id >= handlerAt || c.kind == needsSearch:
			return false, false
		case !c.complete && !s.pathFits(c.route):
		case c.kind == toSubrouter:
			if !c.sub.madeBy(c.route) {
				return false, false
			}
			if c.sub.hasErrorHandler() {
				handlerAt = min(handlerAt, c.end)
			}
		case c.anyMethod || slices.Contains(c.methods, s.method):
			s.take(sc.all, c)
			s.wrap(r.middleware)
			return true, true
		case s.refusals.add(c):
			s.mismatch.raised = true
		default:
			return false, false
		}
	}
	if handlerAt != never {
		return false, false
	}
	if s.refusals.count > 0 {
		s.match.MatchErr, s.refusals.final = ErrMethodMismatch, true
	}
	return s.fallBack(r, true), true
}

// take accepts a route, and then each of the routes that lead to it.
func (s *search) take(all []shortcut, c *shortcut) {
	if c.complete {
		s.match.Route, s.match.Handler, s.match.Vars, s.shortcut = c.route, c.handler, map[string]string{}, c
		cutSegments(c.variables, s.req.URL.Path, s.match.Vars)
	} else {
		s.accept(c.route)
	}
	for c.parent >= 0 {
		c = &all[c.parent]
		s.wrap(c.sub.middleware)
		if !c.complete || len(c.variables) > 0 {
			s.accept(c.route)
		}
	}
}

// refusals remembers the first few shortcuts that refused a request's method.
type refusals struct {
	shortcuts [8]*shortcut
	count     int
	final     bool // they decided the search, so their methods are the allowed ones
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
