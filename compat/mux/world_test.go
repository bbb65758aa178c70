package mux_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"regexp"
	"slices"
	"strings"

	gorilla "github.com/gorilla/mux"

	"github.com/pollmux/pollmux/compat/mux"
)

// library holds the package-level names of one implementation. Methods are
// reached by reflection, so that one driver serves both.
type library struct {
	newRouter, cors, currentRoute any
	vars                          func(*http.Request) map[string]string
	errors                        map[string]error
	routeMatch                    reflect.Type
	// pattern gives what Request.Pattern should be, or is, on a route with this template.
	pattern func(req *http.Request, template string) string
}

var (
	pollmuxLibrary = library{
		mux.NewRouter, mux.CORSMethodMiddleware, mux.CurrentRoute, mux.Vars,
		map[string]error{"ErrNotFound": mux.ErrNotFound, "ErrMethodMismatch": mux.ErrMethodMismatch, "SkipRouter": mux.SkipRouter},
		reflect.TypeFor[mux.RouteMatch](),
		func(req *http.Request, _ string) string { return req.Pattern },
	}
	gorillaLibrary = library{
		gorilla.NewRouter, gorilla.CORSMethodMiddleware, gorilla.CurrentRoute, gorilla.Vars,
		map[string]error{"ErrNotFound": gorilla.ErrNotFound, "ErrMethodMismatch": gorilla.ErrMethodMismatch, "SkipRouter": gorilla.SkipRouter},
		reflect.TypeFor[gorilla.RouteMatch](),
		func(_ *http.Request, template string) string { return template }, // correction 3
	}
)

// world is a program's routers and routes in one library.
type world struct {
	library
	objects   []reflect.Value
	paths     [][]*regexp.Regexp     // by object: from GetPathRegexp, after each Path or PathPrefix
	pathOwner map[*regexp.Regexp]int // the object that each path was given to
	subs      [][]int                // by object: the subrouters among its matchers, inherited ones too
	routes    map[int][]int          // by router
	buildOnly map[int]bool
	applied   int

	log      []string     // of every callback
	accepted map[int]bool // the MatcherFuncs that returned true
	meddled  bool         // one of them changed the request or MatchErr
	recall   bool         // MatcherFuncs only repeat what accepted says
}

func newWorld(lib library) *world {
	w := &world{library: lib, accepted: map[int]bool{}, pathOwner: map[*regexp.Regexp]int{}, routes: map[int][]int{}, buildOnly: map[int]bool{}}
	w.add(invoke(lib.newRouter), nil, nil)
	return w
}

func invoke(f any, args ...reflect.Value) reflect.Value { return reflect.ValueOf(f).Call(args)[0] }

func (w *world) add(object reflect.Value, paths []*regexp.Regexp, subs []int) (id int) {
	w.objects, w.paths, w.subs = append(w.objects, object), append(w.paths, slices.Clip(paths)), append(w.subs, slices.Clip(subs))
	return len(w.objects) - 1
}

func (w *world) logf(format string, args ...any) { w.log = append(w.log, fmt.Sprintf(format, args...)) }

// apply makes one call of the program, and describes its result or panic.
func (w *world) apply(c call) (result string) {
	defer func() {
		if cause := recover(); cause != nil {
			result = fmt.Sprint("panic: ", cause)
		}
	}()
	w.applied++
	switch on := w.objects[c.on]; c.method {
	case "NewRouter":
		w.add(invoke(w.newRouter), nil, nil)
	case "NewRoute":
		w.routes[c.on] = append(w.routes[c.on], w.add(on.MethodByName(c.method).Call(nil)[0], w.paths[c.on], w.subs[c.on]))
	case "Subrouter":
		if sub := w.add(on.MethodByName(c.method).Call(nil)[0], w.paths[c.on], w.subs[c.on]); !w.faulty(c.on) {
			w.subs[c.on] = append(w.subs[c.on], sub)
		}
	case "BuildOnly":
		result, w.buildOnly[c.on] = w.call(c.on, c.method), true
	case "NotFoundHandler", "MethodNotAllowedHandler":
		on.Elem().FieldByName(c.method).Set(reflect.ValueOf(w.handler(c.args[0].(handlerArg))))
	case "Path", "PathPrefix":
		result = w.call(c.on, c.method, c.args...)
		if expr, err := on.Interface().(interface{ GetPathRegexp() (string, error) }).GetPathRegexp(); err == nil {
			re := regexp.MustCompile(expr)
			w.paths[c.on], w.pathOwner[re] = append(w.paths[c.on], re), c.on
		}
	default:
		result = w.call(c.on, c.method, c.args...)
	}
	return result
}

func (w *world) faulty(route int) bool {
	return w.objects[route].Interface().(interface{ GetError() error }).GetError() != nil
}

func (w *world) call(on int, name string, args ...any) string {
	method := w.objects[on].MethodByName(name)
	var in []reflect.Value
	for _, arg := range args {
		if list, ok := arg.([]string); ok {
			for _, s := range list {
				in = append(in, reflect.ValueOf(s))
			}
		} else {
			in = append(in, w.argument(arg, method.Type().In(0)))
		}
	}
	return w.describe(method.Call(in)...)
}

func (w *world) argument(arg any, want reflect.Type) reflect.Value {
	switch arg := arg.(type) {
	case handlerArg:
		return reflect.ValueOf(w.handler(arg))
	case routerArg:
		return w.objects[arg]
	case corsArg:
		return invoke(w.cors, w.objects[arg])
	case middlewareArg:
		return reflect.ValueOf(w.middleware(int(arg)))
	case buildVarsArg:
		return reflect.ValueOf(func(vars map[string]string) map[string]string {
			vars["x"] += string(arg)
			return vars
		})
	case matcherArg:
		return reflect.MakeFunc(want, func(in []reflect.Value) []reflect.Value {
			return []reflect.Value{reflect.ValueOf(w.runMatcher(arg, in[0].Interface().(*http.Request), in[1].Elem()))}
		})
	default:
		return reflect.ValueOf(arg)
	}
}

// describe prints values so that the two libraries' equivalents look the same.
func (w *world) describe(values ...reflect.Value) string {
	var out []string
	for _, v := range values {
		if v.Kind() == reflect.Interface && !v.IsNil() {
			v = v.Elem()
		}
		switch x := v.Interface().(type) {
		case *mux.Route, *mux.Router, *gorilla.Route, *gorilla.Router:
			out = append(out, fmt.Sprint("#", slices.IndexFunc(w.objects, v.Equal)))
		case error, fmt.Stringer:
			out = append(out, fmt.Sprint(x))
		case testHandler:
			out = append(out, fmt.Sprint("handler", x.handlerArg))
		case http.Handler:
			out = append(out, "wrapped handler")
		default:
			out = append(out, fmt.Sprintf("%#v", x))
		}
	}
	return strings.Join(out, " ")
}

type testHandler struct {
	handlerArg
	w *world
}

func (w *world) handler(arg handlerArg) http.Handler { return testHandler{arg, w} }

func (h testHandler) ServeHTTP(rw http.ResponseWriter, req *http.Request) {
	h.w.logRequest("handler", h.id, req)
	rw.WriteHeader(h.status)
}

func (w *world) middleware(id int) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		w.logf("wrap %d, nil: %v", id, next == nil)
		return http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
			w.logRequest("middleware", id, req)
			next.ServeHTTP(rw, req)
		})
	}
}

func (w *world) logRequest(kind string, id int, req *http.Request) {
	route, pattern := invoke(w.currentRoute, reflect.ValueOf(req)), ""
	if !route.IsNil() {
		if template, err := route.Interface().(interface{ GetPathTemplate() (string, error) }).GetPathTemplate(); err == nil {
			pattern = w.pattern(req, template)
		}
	}
	w.logf("%s %d: route %s %q, vars %#v", kind, id, w.describe(route), pattern, w.vars(req))
}

func (w *world) runMatcher(arg matcherArg, req *http.Request, match reflect.Value) bool {
	if w.recall {
		return w.accepted[arg.id]
	}
	w.logf("matcher %d: %s", arg.id, w.describeMatch(match))
	switch arg.effect {
	case "path":
		if path := req.URL.EscapedPath(); strings.Contains(path, "/b") && !strings.Contains(path, "%") && !strings.HasPrefix(path, "//") {
			w.meddled = true
			req.URL.Path, req.URL.RawPath = strings.Replace(req.URL.Path, "/b", "/a", 1), ""
		}
	case "method":
		if req.Method == http.MethodPut {
			req.Method, w.meddled = http.MethodGet, true
		}
	case "vars":
		match.FieldByName("Vars").Set(reflect.ValueOf(map[string]string{"x": "set", "by": fmt.Sprint(arg.id)}))
	case "handler":
		if handler := match.FieldByName("Handler"); handler.IsNil() {
			handler.Set(reflect.ValueOf(w.handler(handlerArg{arg.id, http.StatusOK})))
		}
	case "forgive":
		if err := match.FieldByName("MatchErr"); !err.IsNil() {
			err.SetZero()
			w.meddled = true
		}
	}
	passes := arg.passes == "always" || arg.passes == "if" && strings.Contains(req.URL.Path, "a")
	w.accepted[arg.id] = w.accepted[arg.id] || passes
	return passes
}

func (w *world) describeMatch(match reflect.Value) string {
	return w.describe(match.FieldByName("Route"), match.FieldByName("Handler"), match.FieldByName("Vars"), match.FieldByName("MatchErr"))
}

func (w *world) begin() {
	w.log = nil
	if !w.recall {
		clear(w.accepted)
		w.meddled = false
	}
}

type response struct {
	Status int // 0 after a panic, as when middleware is given no handler
	Header http.Header
	Body   string
	Log    []string
}

func (w *world) serve(router int, req *http.Request) response {
	w.begin()
	return w.record(w.objects[router].Interface().(http.Handler), req)
}

func (w *world) record(handler http.Handler, req *http.Request) (result response) {
	recorder := httptest.NewRecorder()
	defer func() {
		if recover() != nil {
			recorder.Code = 0
		}
		result = response{recorder.Code, recorder.Header(), recorder.Body.String(), append([]string{}, w.log...)}
	}()
	handler.ServeHTTP(recorder, req)
	return result
}

type matchResult struct {
	found   bool
	match   reflect.Value
	summary []string // the log, then the outcome
}

// match calls Match on a router or route, with the named error already in MatchErr.
func (w *world) match(on int, req *http.Request, stale string) matchResult {
	w.begin()
	match := reflect.New(w.routeMatch)
	if stale != "" {
		match.Elem().FieldByName("MatchErr").Set(reflect.ValueOf(w.errors[stale]))
	}
	found := w.objects[on].MethodByName("Match").Call([]reflect.Value{reflect.ValueOf(req), match})[0].Bool()
	return matchResult{found, match, append(slices.Clone(w.log), fmt.Sprint(found, " ", w.describeMatch(match.Elem())))}
}

func (w *world) walk(skipped int) (visits []string) {
	walk := w.objects[0].MethodByName("Walk")
	visit := reflect.MakeFunc(walk.Type().In(0), func(in []reflect.Value) []reflect.Value {
		visits = append(visits, w.describe(in[0], in[1]))
		for i := range in[2].Len() {
			visits = append(visits, "under "+w.describe(in[2].Index(i)))
		}
		var err error
		if in[0].Equal(w.objects[skipped]) {
			err = w.errors["SkipRouter"]
		}
		return []reflect.Value{reflect.ValueOf(&err).Elem()}
	})
	result := w.describe(walk.Call([]reflect.Value{visit})...)
	return append(visits, result)
}
