package mux

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// Route is a list of conditions on a request, and the handler for requests that
// meet them all. Its methods return the route, so calls chain. After a fault,
// which GetError reports, the route never matches and ignores further matchers
// and handlers.
type Route struct {
	handler    http.Handler
	middleware []MiddlewareFunc
	err        error
	buildOnly  bool
	rules

	name     string
	names    map[string]*Route // shared by a root router and all below it
	metadata map[any]any
	table    *table // holds this route; nil in a zero Route
}

func (r *Route) enabled() bool { return !r.buildOnly && r.err == nil }

func (r *Route) add(m matcher) *Route {
	if r.err == nil {
		r.matchers = append(r.matchers, m)
	}
	return r.changed()
}

// changed must follow every change that bears on matching, faults included.
func (r *Route) changed() *Route {
	r.table.dropIndex()
	return r
}

// Handler sets the route's handler.
func (r *Route) Handler(handler http.Handler) *Route {
	if r.err == nil {
		r.handler = handler
	}
	return r.changed()
}

// HandlerFunc sets the route's handler.
func (r *Route) HandlerFunc(f func(http.ResponseWriter, *http.Request)) *Route {
	return r.Handler(http.HandlerFunc(f))
}

// Name files the route for [Router.Get]. Naming a route twice is a fault.
func (r *Route) Name(name string) *Route {
	if r.name != "" {
		r.err = fmt.Errorf("mux: route already has name %q, can't set %q", r.name, name)
	}
	if r.err == nil {
		r.name = name
		r.names[name] = r
	}
	return r.changed()
}

// BuildOnly stops the route, and any subrouter of it, from matching. It still
// builds URLs.
func (r *Route) BuildOnly() *Route {
	r.buildOnly = true
	return r.changed()
}

// Subrouter returns a router that is searched when the route's matchers so far
// have passed. Its routes start with those matchers, and extend the route's path.
func (r *Route) Subrouter() *Router {
	sub := &Router{rules: r.inherit(), names: r.names, table: &table{parent: r}}
	r.add(matcher{kind: matchSubrouter, sub: sub})
	return sub
}

// Path requires the whole path to match a template, such as /items/{id:[0-9]+}.
func (r *Route) Path(tpl string) *Route { return r.addTemplate(pathTemplate, tpl) }

// PathPrefix requires the path to begin with a template. The prefix is plain
// text: /api also matches /apiary.
func (r *Route) PathPrefix(tpl string) *Route { return r.addTemplate(prefixTemplate, tpl) }

// Host requires the host to match a template, such as {tenant}.example.com. The
// request's port is ignored unless the template's regexp holds a colon.
func (r *Route) Host(tpl string) *Route { return r.addTemplate(hostTemplate, tpl) }

// Queries takes keys and value templates in turn, and requires the first value
// of each key to match. An empty template accepts any value. An odd number of
// arguments is a fault, and makes Queries return nil.
func (r *Route) Queries(pairs ...string) *Route {
	if err := checkPairs(pairs); err != nil {
		r.err = err
		r.changed()
		return nil
	}
	for pair := range slices.Chunk(pairs, 2) {
		r.addTemplate(queryTemplate, pair[0]+"="+pair[1])
	}
	return r
}

func (r *Route) addTemplate(kind templateKind, text string) *Route {
	if r.err != nil {
		return r
	}
	t, err := r.parseTemplate(kind, text)
	if err != nil {
		r.err = err
		return r.changed()
	}
	switch kind {
	case hostTemplate:
		r.host = t
		return r.add(matcher{kind: matchHost, template: t})
	case queryTemplate:
		r.queries = append(r.queries, t)
		return r.add(matcher{kind: matchQuery, template: t})
	default:
		r.latePath = slices.ContainsFunc(r.matchers, matcher.hasEffects)
		r.treeDecides = !r.latePath && t.exact && (r.path == nil || r.treeDecides && t.implies(r.path))
		r.path = t
		return r.add(matcher{kind: matchPath, template: t})
	}
}

// parseTemplate reads text in the light of the templates the route already has.
func (r *Route) parseTemplate(kind templateKind, text string) (*template, error) {
	if kind == pathTemplate || kind == prefixTemplate {
		if text != "" && text[0] != '/' {
			return nil, fmt.Errorf("mux: path must start with a slash, got %q", text)
		}
		if r.path != nil {
			text = strings.TrimRight(r.path.text, "/") + text
		}
	}
	t, err := newTemplate(kind, text, r.strictSlash, r.encodedPath)
	if err != nil {
		return nil, err
	}
	// gorilla/mux lets a query reuse a path variable's name, though not the reverse.
	rival := r.host
	if kind == hostTemplate {
		rival = r.path
	}
	for _, other := range append(slices.Clip(r.queries), rival) {
		if name, found := t.sharedVariable(other); found {
			return nil, fmt.Errorf("mux: duplicated route variable %q", name)
		}
	}
	return t, nil
}

// Methods requires one of the given HTTP methods. It converts the caller's slice
// to upper case and keeps it.
func (r *Route) Methods(methods ...string) *Route {
	for i, method := range methods {
		methods[i] = strings.ToUpper(method)
	}
	return r.add(matcher{kind: matchMethod, values: methods})
}

// Schemes requires one of the given URL schemes, and builds URLs with the first.
// A request without a scheme in its URL counts as https if it came over TLS, and
// otherwise as http. It converts the caller's slice to lower case and keeps it.
func (r *Route) Schemes(schemes ...string) *Route {
	for i, scheme := range schemes {
		schemes[i] = strings.ToLower(scheme)
	}
	if len(schemes) > 0 {
		r.scheme = schemes[0]
	}
	return r.add(matcher{kind: matchScheme, values: schemes})
}

// Headers takes names and values in turn, and requires a header line with
// exactly that value for each name. An empty value accepts any.
func (r *Route) Headers(pairs ...string) *Route {
	return r.addHeaders(pairs, func(want string) (headerTest, error) {
		if want == "" {
			return func([]string) bool { return true }, nil
		}
		return func(lines []string) bool { return slices.Contains(lines, want) }, nil
	})
}

// HeadersRegexp is like Headers with unanchored regular expressions for values.
func (r *Route) HeadersRegexp(pairs ...string) *Route {
	return r.addHeaders(pairs, func(expr string) (headerTest, error) {
		re, err := RegexpCompileFunc(expr)
		return func(lines []string) bool { return slices.ContainsFunc(lines, re.MatchString) }, err
	})
}

// RegexpCompileFunc compiles the regular expressions of templates and of
// HeadersRegexp. Replace it before adding routes, for example with a cache.
var RegexpCompileFunc func(expr string) (*regexp.Regexp, error) = regexp.Compile

func (r *Route) addHeaders(pairs []string, newTest func(value string) (headerTest, error)) *Route {
	if r.err == nil {
		var headers []headerRule
		headers, r.err = newHeaderRules(pairs, newTest)
		r.add(matcher{kind: matchHeaders, headers: &headers})
	}
	return r
}

// MatcherFunc is a custom condition on a request.
type MatcherFunc func(*http.Request, *RouteMatch) bool

// Match calls m.
func (m MatcherFunc) Match(r *http.Request, match *RouteMatch) bool { return m(r, match) }

// MatcherFunc requires f to return true. Add it after Path where you can: a
// route with a MatcherFunc ahead of its path is tried for every request.
func (r *Route) MatcherFunc(f MatcherFunc) *Route {
	return r.add(matcher{kind: matchFunc, custom: &f})
}

func checkPairs(pairs []string) error {
	if len(pairs)%2 != 0 {
		return fmt.Errorf("mux: number of parameters must be multiple of 2, got %v", pairs)
	}
	return nil
}
