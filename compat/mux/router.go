package mux

import (
	"errors"
	"net/http"
	"slices"
)

var (
	// ErrMethodMismatch is the MatchErr of a request that a route refused only
	// for its method.
	ErrMethodMismatch = errors.New("method is not allowed")
	// ErrNotFound is the MatchErr of a request that fits no route.
	ErrNotFound = errors.New("no matching route was found")
)

// Router is an http.Handler that passes each request to the first route that
// matches it. The zero Router serves, but only one from NewRouter can name routes.
type Router struct {
	// NotFoundHandler, if set, answers requests that fit no route. On a
	// subrouter it also ends the search.
	NotFoundHandler http.Handler
	// MethodNotAllowedHandler, if set, answers requests that were refused only
	// for their method. On a subrouter it also ends the search.
	MethodNotAllowedHandler http.Handler
	// KeepContext has no effect.
	KeepContext bool

	table      *table // of a root router: nil until the first route
	middleware []MiddlewareFunc
	rules      rules // the starting point of each new route
	names      map[string]*Route
	serving    servingOptions
}

// rules is what a route takes from its router, and a subrouter from its route,
// at the moment it is created.
type rules struct {
	latePath    bool // a path follows a matcher with effects
	treeDecides bool // all paths match whenever the index selects the route
	strictSlash bool
	skipClean   bool
	encodedPath bool

	matchers   []matcher // in call order
	host, path *template
	queries    []*template
	scheme     string // for built URLs
	buildVars  BuildVarsFunc
}

// inherit returns a copy whose later additions do not reach the original.
func (r rules) inherit() rules {
	r.matchers = slices.Clip(r.matchers)
	r.queries = append([]*template{}, r.queries...)
	return r
}

// NewRouter returns a Router with no routes.
func NewRouter() *Router {
	return &Router{names: map[string]*Route{}}
}

// NewRoute adds a route that matches every request until it is given matchers.
// Its rank among the router's routes is fixed by this call.
func (r *Router) NewRoute() *Route {
	if r.table == nil {
		r.table = new(table)
	}
	route := &Route{rules: r.rules.inherit(), names: r.names, table: r.table}
	r.table.add(route)
	return route
}

// Get returns the route last given this name, in the router, its parents or
// their subrouters, or nil.
func (r *Router) Get(name string) *Route { return r.names[name] }

// GetRoute is another name for Get.
func (r *Router) GetRoute(name string) *Route { return r.Get(name) }

// Handle adds a route for a path template.
func (r *Router) Handle(path string, handler http.Handler) *Route {
	return r.Path(path).Handler(handler)
}

// HandleFunc adds a route for a path template.
func (r *Router) HandleFunc(path string, f func(http.ResponseWriter, *http.Request)) *Route {
	return r.Path(path).HandlerFunc(f)
}

// Name adds a route and calls [Route.Name] on it.
func (r *Router) Name(name string) *Route { return r.NewRoute().Name(name) }

// Path adds a route and calls [Route.Path] on it.
func (r *Router) Path(tpl string) *Route { return r.NewRoute().Path(tpl) }

// PathPrefix adds a route and calls [Route.PathPrefix] on it.
func (r *Router) PathPrefix(tpl string) *Route { return r.NewRoute().PathPrefix(tpl) }

// Host adds a route and calls [Route.Host] on it.
func (r *Router) Host(tpl string) *Route { return r.NewRoute().Host(tpl) }

// Methods adds a route and calls [Route.Methods] on it.
func (r *Router) Methods(methods ...string) *Route { return r.NewRoute().Methods(methods...) }

// Headers adds a route and calls [Route.Headers] on it.
func (r *Router) Headers(pairs ...string) *Route { return r.NewRoute().Headers(pairs...) }

// Queries adds a route and calls [Route.Queries] on it.
func (r *Router) Queries(pairs ...string) *Route { return r.NewRoute().Queries(pairs...) }

// Schemes adds a route and calls [Route.Schemes] on it.
func (r *Router) Schemes(schemes ...string) *Route { return r.NewRoute().Schemes(schemes...) }

// MatcherFunc adds a route and calls [Route.MatcherFunc] on it.
func (r *Router) MatcherFunc(f MatcherFunc) *Route { return r.NewRoute().MatcherFunc(f) }

// BuildVarsFunc adds a route and calls [Route.BuildVarsFunc] on it.
func (r *Router) BuildVarsFunc(f BuildVarsFunc) *Route { return r.NewRoute().BuildVarsFunc(f) }
