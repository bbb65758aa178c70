// Package adapter is one routing API over many HTTP routers.
//
// An application registers its routes, middleware and WebSocket endpoints on
// an Adapter, and a driver from the drivers directory runs them on compat/mux,
// http.ServeMux, chi, gin, echo or fiber. Handlers are plain net/http handlers
// and read parameters with Request.PathValue.
//
// Registration never panics. A mistake is recorded and the rest goes on
// working, so check Err once before serving.
//
// # Patterns
//
// A segment is literal text or holds one parameter: /users/{id}, /files/{name}.json. White
// space and trailing slashes are trimmed, a leading slash is added, and // is kept.
// Unbalanced braces, an empty or repeated name, two parameters in a segment, ?, {id:regexp}
// and {rest...} are errors. :id and * are literal text.
//
// # Matching
//
// Every driver that was made with New answers alike:
//   - Among the patterns that match and take the method, the leftmost difference decides:
//     literal text, then a parameter with text around it, then a plain one.
//   - Among the methods of one pattern, the request's own comes first, then GET for HEAD,
//     then "*".
//   - A value is decoded once, so /f/a%2Fb gives /f/{name} the name a/b.
//   - Paths are never cleaned or redirected: /users/7/, /users//7 and /x/../users/7 get
//     404.
//   - A known path with another method gets 405, with Allow.
//
// The router underneath matches each request, and the driver checks its choice against
// these rules. What the router cannot express or find, and every 404 and 405, costs a scan
// of the patterns of that length. Request.Pattern holds the matched pattern.
//
// Two drivers refuse some routes as a conflict. stdlib refuses two that overlap with
// neither more specific, as /a/{x} and /{y}/b. gin refuses two names at one position, as in
// /u/{id} and /u/{name}/posts.
//
// # Wrapped routers
//
// A driver's Wrap takes a *mux.Router or a subrouter, an *http.ServeMux, a chi.Router, a
// *gin.Engine, an *echo.Echo or a *fiber.App; those of chi and fiber may be mounted. The
// router keeps its routes, middleware and settings, and can still be served directly. So it
// promises less, as the Caps of its Registry say:
//   - Text around a parameter, as in /{name}.json, works only on mux.
//   - %2F may miss, and text that is syntax to the router, such as a colon, is an error.
//   - 404, 405, HEAD and redirects are the router's own, and "*" covers the nine standard
//     methods.
//
// A route that duplicates a native one is an error on stdlib, chi, gin and echo. mux and
// fiber take the one added first. They do so among the adapter's routes too, so if /u/{id}
// precedes /u/me, their native middleware sees the first although the handler of the second
// runs.
package adapter

import (
	"net/http"
	"reflect"

	"github.com/pollmux/pollmux/compat/adapter/drv"
)

// Adapter is a scope of a router: a path prefix and a list of middleware.
// Every scope serves, and reports on, the whole router.
//
// Middleware runs from the outermost scope inwards, then the route's own, then
// the handler. It runs only for a matched route.
//
// Any goroutine may register, but not while a request is being served. Err and
// Registry are safe at any time.
type Adapter interface {
	http.Handler
	RegistryProvider

	// Use adds middleware for the routes registered from now on in this scope
	// and the scopes derived from it.
	Use(mw ...MW)

	// Group derives a scope with a longer prefix and more middleware.
	// The prefixes "" and "/" add nothing to the path.
	Group(prefix string, mw ...MW) Adapter

	// With derives a scope with more middleware, and leaves this one as it is.
	With(mw ...MW) Adapter

	// Handle adds a route. The method "*" stands for any, and package
	// routingpath describes the pattern.
	Handle(method, pattern string, h http.Handler, mw ...MW)

	// HandleFunc is Handle for a function.
	HandleFunc(method, pattern string, h http.HandlerFunc, mw ...MW)

	// Err joins all registration errors so far, in order.
	Err() error
}

// New returns the root scope of a router that runs on d. Given a nil driver it
// records ErrNilDriver, and answers every request with 503.
func New(d drv.Drv) Adapter {
	t := &tree{taken: map[string]string{}}
	root := t.newScope(nil, ScopeRoot, "/")
	if isNil(d) || d.IsNil() {
		root.report(ErrNilDriver)
	} else {
		t.driver = d
	}
	return root
}

// isNil also sees a nil pointer or function inside an interface.
func isNil(v any) bool {
	value := reflect.ValueOf(v)
	switch value.Kind() {
	case reflect.Invalid:
		return true
	case reflect.Pointer, reflect.Func:
		return value.IsNil()
	default:
		return false
	}
}
