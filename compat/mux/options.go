package mux

// StrictSlash makes routes added from now on match their path with or without
// a trailing slash, and redirect to the spelling of their template. PathPrefix
// routes only hand the setting on to their subrouters.
func (r *Router) StrictSlash(value bool) *Router {
	r.rules.strictSlash = value
	return r
}

// SkipClean stops the router from redirecting paths such as /a//b and /a/../b
// to their clean form, so that they are matched as written.
func (r *Router) SkipClean(value bool) *Router {
	r.rules.skipClean = value
	return r
}

// UseEncodedPath makes routes added from now on match the path as it was sent,
// so that %2F does not separate segments. Their variables stay encoded.
func (r *Router) UseEncodedPath() *Router {
	r.rules.encodedPath = true
	return r
}

// servingOptions count only on the router whose ServeHTTP was called.
type servingOptions struct {
	omitRoute, omitRouter bool
	pathValues            bool
	redirectKeepsMethod   bool
	middlewareOnMiss      bool
	autoHead, autoOptions bool
}

// OmitRouteFromContext makes [CurrentRoute] return nil. Set it on the root router.
func (r *Router) OmitRouteFromContext(value bool) *Router {
	r.serving.omitRoute = value
	return r
}

// OmitRouterFromContext makes [CurrentRouter] return nil. Set it on the root router.
func (r *Router) OmitRouterFromContext(value bool) *Router {
	r.serving.omitRouter = value
	return r
}

// SetPathValues makes every variable available through Request.PathValue as
// well, at the cost of a second map per request. Requests with an Upgrade header
// get them regardless. Set it on the root router.
func (r *Router) SetPathValues(value bool) *Router {
	r.serving.pathValues = value
	return r
}

// RedirectKeepsMethod makes path cleaning and StrictSlash answer 308 instead of
// 301, so that clients repeat the method and body. Set it on the root router.
func (r *Router) RedirectKeepsMethod(value bool) *Router {
	r.serving.redirectKeepsMethod = value
	return r
}

// MiddlewareOnMiss runs the root router's middleware around 404 and 405
// responses too. There, [Vars] and [CurrentRoute] may be nil. Set it on the
// root router.
func (r *Router) MiddlewareOnMiss(value bool) *Router {
	r.serving.middlewareOnMiss = value
	return r
}

// AutoHead serves a HEAD request by the route that GET would reach, unless the
// route it reaches by itself lists HEAD. The handler still sees HEAD. Such a
// request is matched twice. Set it on the root router.
func (r *Router) AutoHead(value bool) *Router {
	r.serving.autoHead = value
	return r
}

// AutoOptions answers an OPTIONS request that would get 405 with 204 and an
// Allow header. Set it on the root router.
//
// Middleware runs around that answer, so it can add CORS headers: first the root
// router's, where [CurrentRoute] is nil, then that of the subrouters around the
// route that the request asks about, where CurrentRoute and [Vars] are that route's.
// It is the route for the method in Access-Control-Request-Method, or else for the
// first in Allow. The route's own middleware does not run.
func (r *Router) AutoOptions(value bool) *Router {
	r.serving.autoOptions = value
	return r
}
