package mux

import (
	"net/http"
	"slices"
)

// optionsHandler answers an OPTIONS request that the finished search refused,
// inside the middleware of the subrouters around the route that it asks about.
func (s *search) optionsHandler(r *Router) http.Handler {
	allowed := s.allowedMethods(r, nil)
	answer := &stockAnswer{http.StatusNoContent, [1]string{r.allowHeader(allowed)}}
	if len(allowed) == 0 {
		return answer
	}
	asked := s.again(preflight)
	asked.method = r.askedMethod(s.req, allowed)
	asked.router(r, true)
	if len(asked.layers) == 0 {
		return answer
	}

	// A subrouter's middleware may count on having a route.
	handler, route, vars := chain(asked.layers, answer), asked.match.Route, asked.match.Vars
	pattern, hasPath := asked.pattern()
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if req = r.withMatch(req, route, vars); hasPath {
			req.Pattern = pattern
		}
		handler.ServeHTTP(w, req)
	})
}

// askedMethod returns the method that a preflight names, if it is allowed, and
// otherwise the first that is.
func (r *Router) askedMethod(req *http.Request, allowed []string) string {
	method := req.Header.Get("Access-Control-Request-Method")
	if method == http.MethodHead && r.serving.autoHead && !slices.Contains(allowed, method) {
		method = http.MethodGet
	}
	if slices.Contains(allowed, method) {
		return method
	}
	return allowed[0]
}

// noteLayers records middleware that lies outside all that was noted before.
func (s *search) noteLayers(middleware []MiddlewareFunc) {
	if s.rerun&preflight != 0 {
		s.layers = slices.Concat(middleware, s.layers)
	}
}

// answersOptionsItself reports whether req is an OPTIONS request on a router with AutoOptions.
func answersOptionsItself(req *http.Request) bool {
	return req.Method == http.MethodOptions && matchOf(req).autoOptions
}
