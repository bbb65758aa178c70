package mux_test

import (
	"errors"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	gorilla "github.com/gorilla/mux"
)

const (
	strangerRule  = "404 corrected to 405"
	subrouterRule = "405 passed over a subrouter"
	allowRule     = "Allow added"
	escapeRule    = "escapes kept"
	offSiteRule   = "redirect kept on site"
)

// reference is gorilla/mux with our corrections applied from outside. Each is
// worked out by asking gorilla further questions. The third, Request.Pattern, is
// in gorillaLibrary.
type reference struct {
	*world
	program *program
	seen    map[string]int
}

// expectResponse returns the response that we must give. From ours it takes only
// what it has verified: the order within Allow and the spelling of Location.
func (r *reference) expectResponse(router int, req request, ours *response) (response, error) {
	served := req.build()
	want := r.serve(router, served)
	if want.Status == http.StatusNotFound {
		again := req.build()
		if result, log, corrected := r.correctedMatch(router, again, ""); corrected {
			r.seen[strangerRule]++
			r.log, served = log, again
			want = r.record(result.asRouter(), again)
			want.Log, ours.Log = withoutWraps(want.Log), withoutWraps(ours.Log)
		}
	}
	handled := slices.ContainsFunc(r.log, func(line string) bool { return strings.HasPrefix(line, "handler ") })
	switch {
	case want.Status == http.StatusMethodNotAllowed && !handled:
		r.seen[allowRule]++
		want.Header["Allow"] = ours.Header["Allow"]
		return want, r.checkAllow(router, served, ours.Header["Allow"])
	case want.Status == http.StatusMovedPermanently:
		theirs := want.Header.Get("Location")
		location, err := r.correctLocation(router, req.build(), theirs, ours.Header.Get("Location"))
		want.Header.Set("Location", location)
		want.Body = strings.Replace(want.Body, `"`+html.EscapeString(theirs)+`"`, `"`+html.EscapeString(location)+`"`, 1)
		return want, err
	}
	return want, nil
}

// correctedMatch applies correction 1: if gorilla answers 404, but 405 once the
// routes whose path does not match are hidden, the latter is the result. A subrouter
// of only such routes is hidden from a pending 405. The correction does not apply
// once a MatcherFunc has changed the path, the method or MatchErr.
func (r *reference) correctedMatch(router int, req *http.Request, stale string) (result matchResult, log []string, corrected bool) {
	plain := r.match(router, req, stale)
	if r.meddled {
		return plain, nil, false
	}
	log = r.log
	defer r.recalling()()
	if !errors.Is(plain.gorilla().MatchErr, gorilla.ErrNotFound) || r.status(plain, req) == http.StatusMovedPermanently {
		return plain, nil, false
	}
	restore := r.hideStrangers(req)
	pruned := r.match(router, req, stale)
	restore()
	if r.status(pruned, req) != http.StatusMethodNotAllowed {
		return plain, nil, false
	}
	pruned.summary = slices.Concat(log, pruned.summary)
	return pruned, slices.Clone(pruned.summary[:len(pruned.summary)-1]), true
}

// withoutWraps drops the calls that build middleware from the log of a corrected
// request: they belong to two searches here. The calls that run it remain.
func withoutWraps(log []string) []string {
	return slices.DeleteFunc(log, func(line string) bool { return strings.HasPrefix(line, "wrap ") })
}

// recalling stops MatcherFuncs from running again until the result is called.
func (r *reference) recalling() func() {
	r.recall = true
	return func() { r.recall = false }
}

func (r *reference) hideStrangers(req *http.Request) (restore func()) {
	differs := func(re *regexp.Regexp) bool {
		if r.program.objects[r.pathOwner[re]].encoded {
			return !re.MatchString(req.URL.EscapedPath())
		}
		return !re.MatchString(req.URL.Path)
	}
	isStranger := func(route int) bool {
		return r.buildOnly[route] || r.faulty(route) || slices.ContainsFunc(r.paths[route], differs)
	}
	var leadsToStrangers func(route int) bool
	leadsToStrangers = func(route int) bool {
		return slices.ContainsFunc(r.subs[route], func(sub int) bool {
			return !slices.ContainsFunc(r.routes[sub], func(child int) bool { return !isStranger(child) && !leadsToStrangers(child) })
		})
	}

	saved := map[*gorilla.Route]gorilla.Route{}
	for i, object := range r.objects {
		switch route, ok := object.Interface().(*gorilla.Route); {
		case !ok:
		case isStranger(i):
			saved[route] = *route
			route.BuildOnly()
		case leadsToStrangers(i):
			saved[route] = *route
			r.hideFromMismatch(route)
		}
	}
	return func() {
		for route, before := range saved {
			*route = before
		}
	}
}

// hideFromMismatch makes a route fail at once, and without effect, while a 405 is pending.
func (r *reference) hideFromMismatch(route *gorilla.Route) {
	original := *route
	*route = gorilla.Route{}
	route.MatcherFunc(func(req *http.Request, match *gorilla.RouteMatch) bool {
		if errors.Is(match.MatchErr, gorilla.ErrMethodMismatch) {
			r.seen[subrouterRule]++
			return false
		}
		defer func(guard gorilla.Route) { *route = guard }(*route)
		*route = original // in place, since the match points at it
		return route.Match(req, match)
	})
}

func (m matchResult) gorilla() *gorilla.RouteMatch { return m.match.Interface().(*gorilla.RouteMatch) }

// asRouter returns a gorilla router that arrives at m for every request.
func (m matchResult) asRouter() *gorilla.Router {
	router := gorilla.NewRouter().SkipClean(true)
	router.MatcherFunc(func(_ *http.Request, match *gorilla.RouteMatch) bool {
		*match = *m.gorilla()
		return m.found && match.MatchErr == nil
	})
	if m.found {
		router.NotFoundHandler, router.MethodNotAllowedHandler = m.gorilla().Handler, m.gorilla().Handler
	}
	return router
}

// status gives the outcome of a match. Reaching a mounted router counts as 200.
func (r *reference) status(m matchResult, req *http.Request) int {
	for i, object := range r.objects {
		if mounted, ok := object.Interface().(*gorilla.Router); ok && r.program.objects[i].mounted {
			defer func(before gorilla.Router) { *mounted = before }(*mounted)
			*mounted = gorilla.Router{NotFoundHandler: r.handler(handlerArg{status: http.StatusOK})}
			mounted.SkipClean(true)
		}
	}
	return r.record(m.asRouter(), req).Status
}

// checkAllow applies correction 2: Allow lists once each method with which gorilla
// would take the same request to a route.
func (r *reference) checkAllow(router int, req *http.Request, header []string) error {
	if len(header) != 1 {
		return fmt.Errorf("the 405 has Allow lines %q", header)
	}
	defer r.recalling()()
	reaches := func(method string) bool {
		probe := *req
		probe.Method = method
		result := r.match(router, &probe, "")
		status := r.status(result, &probe)
		return status == http.StatusOK || status == http.StatusMovedPermanently
	}
	want := slices.Sorted(slices.Values(slices.DeleteFunc(slices.Clone(methods), func(m string) bool { return !reaches(m) })))
	if reaches(req.Method) { // so a MatcherFunc, not the method, caused the refusal
		want = nil
	}
	if got := slices.Sorted(slices.Values(strings.Fields(strings.ReplaceAll(header[0], ",", "")))); !slices.Equal(got, want) {
		return fmt.Errorf("the 405 allows %q, want %q", header[0], want)
	}
	return nil
}

// correctLocation applies correction 4. Without an escape in the request, or a
// leading "//" in gorilla's answer, that answer stands.
func (r *reference) correctLocation(router int, req *http.Request, theirs, ours string) (string, error) {
	sent := req.URL.EscapedPath()
	if !strings.Contains(sent, "%") {
		if !strings.HasPrefix(theirs, "//") {
			return theirs, nil
		}
		r.seen[offSiteRule]++
		u, err := url.ParseRequestURI(theirs)
		if err != nil {
			return "", err
		}
		u.RawPath = ""
		return redirectedTo(req, u.String()), nil
	}
	r.seen[escapeRule]++
	options := r.program.objects[router]
	matched := req.URL.Path
	if options.encoded {
		matched = sent
	}
	withPath := func(escaped string) string {
		u := *req.URL
		u.Path, _ = url.PathUnescape(escaped)
		u.RawPath = ""
		if strings.Contains(escaped, "%") {
			u.RawPath = escaped
		}
		return u.String()
	}

	if options.dirty || matched == "/" || path.Clean(matched) == strings.TrimSuffix(matched, "/") && matched != "//" {
		// StrictSlash: the path as sent, with a slash added or removed as gorilla does it.
		if r.removesSlash(router, req) {
			return redirectedTo(req, withPath(trailingSlash.ReplaceAllString(sent, ""))), nil
		}
		return redirectedTo(req, withPath(sent+"/")), nil
	}

	cleaned, _ := url.Parse(theirs)
	if options.encoded {
		return withPath(cleaned.Path), nil // gorilla escaped it a second time
	}
	// The same path as gorilla's, spelled by only deleting from the path as sent.
	u, err := url.Parse(ours)
	if err != nil || u.Path != cleaned.Path || !isSubsequence(u.EscapedPath(), sent) && withPath(u.EscapedPath()) != theirs {
		return "", fmt.Errorf("redirect to %s, where gorilla says %s", ours, theirs)
	}
	return withPath(u.EscapedPath()), nil
}

var trailingSlash = regexp.MustCompile(`(?i)(/|%2F)$`)

// removesSlash asks gorilla with an absolute URL, which http.Redirect does not clean.
func (r *reference) removesSlash(router int, req *http.Request) bool {
	absolute, target := *req, *req.URL
	absolute.URL = &target
	if !target.IsAbs() {
		target.Scheme, target.Host = "http", req.Host
		if req.TLS != nil {
			target.Scheme = "https"
		}
	}
	location, _ := url.Parse(r.serve(router, &absolute).Header.Get("Location"))
	return len(location.Path) < len(req.URL.Path)
}

// redirectedTo returns the Location that net/http sends for target, after any
// slashes at its start have been reduced to one.
func redirectedTo(req *http.Request, target string) string {
	if strings.HasPrefix(target, "//") {
		target = "/" + strings.TrimLeft(target, "/")
	}
	recorder := httptest.NewRecorder()
	http.Redirect(recorder, req, target, http.StatusMovedPermanently)
	return recorder.Header().Get("Location")
}

var spelledByte = regexp.MustCompile(`%..|.`)

func isSubsequence(part, whole string) bool {
	rest := spelledByte.FindAllString(whole, -1)
	for _, unit := range spelledByte.FindAllString(part, -1) {
		i := slices.Index(rest, unit)
		if i < 0 {
			return false
		}
		rest = rest[i+1:]
	}
	return true
}
