package mux

import (
	"net/http"
	"slices"
	"strings"
)

// ServeHTTP redirects an unclean path, and otherwise calls the handler of the
// first matching route.
//
// Like http.ServeMux, it sets req.Pattern in place, where a handler that wraps
// the router can read it afterwards. So one *http.Request must not be served by
// two goroutines at once.
func (r *Router) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	s := search{req: req, method: req.Method, redirectKeepsMethod: r.serving.redirectKeepsMethod}
	if !r.rules.skipClean && s.redirectUnclean(w, r.rules.encodedPath) {
		return
	}
	found := s.run(r)
	if r.serving.autoHead && req.Method == http.MethodHead {
		found = s.preferGet(r, found)
	}

	if r.serving.autoOptions && req.Method == http.MethodOptions && s.refused(found) {
		chain(r.middleware, s.optionsHandler(r)).ServeHTTP(w, r.withMatch(req, nil, nil))
		return
	}

	handler, routed := s.match.Handler, req
	if found {
		if pattern, hasPath := s.pattern(); hasPath && req.Pattern != pattern {
			req.Pattern = pattern
		}
		routed = r.withMatch(req, s.match.Route, s.match.Vars)
	}
	missed := s.match.MatchErr != nil || handler == nil
	if !found || handler == nil {
		handler = http.NotFoundHandler()
		if s.errIs(ErrMethodMismatch) {
			var room [8]string
			handler = &stockAnswer{http.StatusMethodNotAllowed, [1]string{r.allowHeader(s.allowedMethods(r, room[:0]))}}
		}
	}
	if missed && r.serving.middlewareOnMiss {
		handler = chain(r.middleware, handler)
	}
	handler.ServeHTTP(w, routed)

	// A router mounted as a handler knows the fuller template, but saw only a copy.
	if found && s.shortcut == nil && s.match.Route != nil {
		if _, mounted := s.match.Route.handler.(*Router); mounted {
			req.Pattern = routed.Pattern
		}
	}
}

// pattern returns the path template of the matched route.
func (s *search) pattern() (text string, hasPath bool) {
	switch route := s.match.Route; {
	case s.shortcut != nil && s.shortcut.route == route:
		return s.shortcut.pattern, true
	case route != nil && route.path != nil:
		return route.path.text, true
	default:
		return "", false
	}
}

// withMatch returns the copy of req that handlers see.
func (r *Router) withMatch(req *http.Request, route *Route, vars map[string]string) *http.Request {
	upgrading := req.Header["Upgrade"] != nil
	req, ctx := withMatchContext(req, upgrading)
	ctx.vars, ctx.autoOptions = vars, r.serving.autoOptions
	if !r.serving.omitRoute {
		ctx.route = route
	}
	if !r.serving.omitRouter {
		ctx.router = r
	}
	// A WebSocket keeps the request's path values, and knows nothing of Vars.
	if r.serving.pathValues || upgrading {
		for name, value := range vars {
			req.SetPathValue(name, value)
		}
	}
	return req
}

// preferGet replaces the finished search for a HEAD request with one for GET, if
// that reaches a route and HEAD was not asked for by name.
func (s *search) preferGet(r *Router, found bool) bool {
	if !s.mismatch.raised {
		return found
	}
	if s.routed(found) {
		if methods, _ := s.match.Route.GetMethods(); slices.Contains(methods, http.MethodHead) {
			return found
		}
	}
	get := *s.req
	get.Method = http.MethodGet
	asGet := search{req: &get, method: get.Method, redirectKeepsMethod: s.redirectKeepsMethod}
	if !asGet.routed(asGet.router(r, true)) {
		return found
	}
	s.match, s.shortcut = asGet.match, asGet.shortcut
	return true
}

// allowHeader lists the routes' methods, and those that the router answers itself.
func (r *Router) allowHeader(methods []string) string {
	if r.serving.autoHead && slices.Contains(methods, http.MethodGet) && !slices.Contains(methods, http.MethodHead) {
		methods = append(methods, http.MethodHead)
	}
	if r.serving.autoOptions && !slices.Contains(methods, http.MethodOptions) {
		methods = append(methods, http.MethodOptions)
	}
	return strings.Join(methods, ", ")
}

// stockAnswer is one request's 405 or automatic 204.
type stockAnswer struct {
	status int
	allow  [1]string // an array, so that the header's line needs no allocation of its own
}

func (a *stockAnswer) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	w.Header()["Allow"] = a.allow[:]
	w.WriteHeader(a.status)
}
