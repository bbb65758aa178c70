package mux

import (
	"net/http"
	"slices"
	"strings"
)

// MiddlewareFunc wraps a handler. It is called anew for every match.
type MiddlewareFunc func(http.Handler) http.Handler

// Middleware calls mw.
func (mw MiddlewareFunc) Middleware(handler http.Handler) http.Handler { return mw(handler) }

// Use adds middleware to all of the router's routes, including earlier ones. It
// runs only on a match, in the order added, and before a subrouter's.
func (r *Router) Use(mwf ...MiddlewareFunc) { r.middleware = append(r.middleware, mwf...) }

// Use adds middleware to the route, and to any subrouter of it. It runs in the
// order added, after the router's.
func (r *Route) Use(mwf ...MiddlewareFunc) *Route {
	r.middleware = append(r.middleware, mwf...)
	return r.changed()
}

// GetHandlerWithMiddlewares returns the route's handler, if it has one, inside
// the route's own middleware.
func (r *Route) GetHandlerWithMiddlewares() http.Handler {
	if r.handler == nil {
		return nil
	}
	return chain(r.middleware, r.handler)
}

func chain(middleware []MiddlewareFunc, handler http.Handler) http.Handler {
	for _, mw := range slices.Backward(middleware) {
		handler = mw(handler)
	}
	return handler
}

// CORSMethodMiddleware sets Access-Control-Allow-Methods to the methods of the
// routes of r that fit the request apart from its method. It sets nothing unless
// OPTIONS is among them and each of those routes has Methods, so for routes in a
// subrouter, pass the subrouter. The handler still has to answer the request.
// With [Router.AutoOptions], no route needs to list OPTIONS or answer it.
func CORSMethodMiddleware(r *Router) MiddlewareFunc {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			methods := r.methodsOfFittingRoutes(req)
			if len(methods) > 0 && answersOptionsItself(req) && !slices.Contains(methods, http.MethodOptions) {
				methods = append(methods, http.MethodOptions)
			}
			if slices.Contains(methods, http.MethodOptions) {
				w.Header().Set("Access-Control-Allow-Methods", strings.Join(methods, ","))
			}
			next.ServeHTTP(w, req)
		})
	}
}

func (r *Router) methodsOfFittingRoutes(req *http.Request) (all []string) {
	ix := r.table.currentIndex()
	var room [16]int32
	for ids := (&search{req: req}).candidates(ix, 0, room[:0]); len(ids) > 0; {
		id := int(ids[0])
		ids = ids[1:]
		s := search{req: req, method: req.Method}
		if route := ix.routes[id]; s.route(route, false) || s.settle() {
			methods, err := route.GetMethods()
			if err != nil {
				return nil
			}
			all = append(all, methods...)
		}
		if s.rewrites > 0 {
			ids = s.candidates(ix, id+1, room[:0])
		}
	}
	return all
}
