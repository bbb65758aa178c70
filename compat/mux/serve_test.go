package mux_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/pollmux/pollmux/compat/mux"
)

// say answers with its name and the request's variables, if there are any.
func say(name string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		fmt.Fprint(w, name)
		if vars := mux.Vars(req); len(vars) > 0 {
			fmt.Fprint(w, " ", vars)
		}
	})
}

// mark adds its name to the Trace header.
func mark(name string) mux.MiddlewareFunc {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			w.Header().Add("Trace", name)
			next.ServeHTTP(w, req)
		})
	}
}

// expect sends a request such as "GET /a". It compares the status, then those of
// Allow, Location and Trace that are set, then the body of a 200.
func expect(t *testing.T, handler http.Handler, line, want string) {
	t.Helper()
	method, target, _ := strings.Cut(line, " ")
	w := httptest.NewRecorder()
	handler.ServeHTTP(w, httptest.NewRequest(method, target, nil))
	got := fmt.Sprint(w.Code)
	for _, name := range []string{"Allow", "Location", "Trace"} {
		if values := w.Header()[name]; values != nil {
			got += fmt.Sprintf(" %s=%s", name, strings.Join(values, ">"))
		}
	}
	if w.Code == http.StatusOK {
		got += " " + w.Body.String()
	}
	if got != want {
		t.Errorf("%.80s: got %.200q, want %.200q", line, got, want)
	}
}

func TestWrongMethodInSubrouter(t *testing.T) {
	for _, paths := range [][]string{{"/a", "/b"}, {"/b", "/a"}} {
		r := mux.NewRouter()
		api := r.PathPrefix("/api").Subrouter()
		for _, path := range paths {
			api.Handle(path, say(path)).Methods("GET")
		}
		expect(t, r, "POST /api/a", "405 Allow=GET")
		expect(t, r, "POST /api/c", "404")

		api.NotFoundHandler = say("missing")
		expect(t, r, "POST /api/a", "405 Allow=GET")
		expect(t, r, "POST /api/c", "200 missing")
		api.MethodNotAllowedHandler = say("refused")
		expect(t, r, "POST /api/a", "200 refused")
	}
}

func TestAllowListsEachMethodOnce(t *testing.T) {
	r := mux.NewRouter()
	r.Handle("/x", say("x")).Methods("GET")
	r.Handle("/x", say("x")).Queries("absent", "").Methods("PATCH")
	r.Handle("/{any}", say("x")).Methods("PUT", "GET")
	r.Handle("/y", say("y")).Methods("POST")
	expect(t, r, "DELETE /x", "405 Allow=GET, PUT")
}

func TestEncodedSlash(t *testing.T) {
	plain, encoded := mux.NewRouter(), mux.NewRouter().UseEncodedPath()
	plain.Handle("/repos/{id}/{branch}", say("repo"))
	encoded.Handle("/repos/{id}/{branch}", say("repo"))
	expect(t, plain, "GET /repos/1/fix%2Fa", "404")
	expect(t, encoded, "GET /repos/1/fix%2Fa", "200 repo map[branch:fix%2Fa id:1]")
}

func TestRedirects(t *testing.T) {
	plain, encoded := mux.NewRouter().StrictSlash(true), mux.NewRouter().StrictSlash(true).UseEncodedPath()
	encoded.Handle("/f/{n}/", say("f"))
	expect(t, encoded, "GET //f/a%2Fb", "301 Location=/f/a%2Fb")
	expect(t, encoded, "GET /f/a%2Fb?q=%20", "301 Location=/f/a%2Fb/?q=%20")
	expect(t, plain, "GET /a//b%2Fc", "301 Location=/a/b%2Fc")
	expect(t, plain, "GET /a/%2e%2e/b", "301 Location=/b")
	expect(t, plain, "GET /%2Fh.test", "301 Location=/h.test")
	expect(t, plain, "GET http:h.test", "301 Location=/")
	expect(t, plain, "OPTIONS *", "301 Location=/%2A")

	adding, removing := mux.NewRouter().StrictSlash(true).SkipClean(true), mux.NewRouter().StrictSlash(true).SkipClean(true)
	adding.Handle("/{p:.*}/", say("p"))
	removing.Handle("/{p:.*}", say("p"))
	expect(t, adding, "GET //h.test", "301 Location=/h.test/")
	expect(t, adding, `GET /\h.test`, "301 Location=/%5Ch.test/")
	expect(t, adding, "GET //a%20b", "301 Location=/a%20b/")
	expect(t, removing, "GET //h.test/", "301 Location=/h.test")
	expect(t, removing, "GET //", "301 Location=/")
}

func TestPatternIsSetBeforeMiddlewareAndSeenFromOutside(t *testing.T) {
	var inMiddleware string
	r := mux.NewRouter()
	r.Use(func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			inMiddleware = req.Pattern
			next.ServeHTTP(w, req)
		})
	})
	r.PathPrefix("/api").Subrouter().Handle("/users/{id}", say("user"))
	mounted := mux.NewRouter()
	mounted.Handle("/admin/{page}", say("admin"))
	r.PathPrefix("/admin").Handler(mounted)

	for target, want := range map[string][2]string{
		"/api/users/7": {"/api/users/{id}", "/api/users/{id}"},
		"/admin/home":  {"/admin", "/admin/{page}"},
		"/api/other":   {},
	} {
		inMiddleware = ""
		req := httptest.NewRequest(http.MethodGet, target, nil)
		r.ServeHTTP(httptest.NewRecorder(), req)
		if got := [2]string{inMiddleware, req.Pattern}; got != want {
			t.Errorf("%s: patterns %q, want %q", target, got, want)
		}
	}
}

func TestPatternReplacesAnEarlierOne(t *testing.T) {
	r, outer := mux.NewRouter(), http.NewServeMux()
	r.Handle("/api/users/{id}", say("user"))
	outer.Handle("/api/", r)
	for _, handler := range []http.Handler{outer, r} {
		req := httptest.NewRequest(http.MethodGet, "/api/users/7", nil)
		req.Pattern = "/set/by/hand"
		if handler.ServeHTTP(httptest.NewRecorder(), req); req.Pattern != "/api/users/{id}" {
			t.Errorf("under %T the pattern is %q", handler, req.Pattern)
		}
	}
}

func TestFirstRouteWinsInALargeTable(t *testing.T) {
	r := mux.NewRouter()
	for i := range 1000 {
		r.Handle(fmt.Sprintf("/r%d/{id}", i), say(fmt.Sprint(i)))
		r.Handle(fmt.Sprintf("/r%d/me", i), say("shadowed"))
	}
	expect(t, r, "GET /r999/me", "200 999 map[id:me]")
	expect(t, r, "GET /r1000/me", "404")
}

func TestChangesCountFromTheNextRequest(t *testing.T) {
	methods := []string{"get"}
	for _, c := range []struct {
		change func(*mux.Route)
		want   string
	}{
		{func(route *mux.Route) { route.Handler(say("new")) }, "200 new"},
		{func(route *mux.Route) { route.Use(mark("use")) }, "200 Trace=use old"},
		{func(*mux.Route) { methods[0] = "PUT" }, "405 Allow=PUT"},
		{func(route *mux.Route) { route.BuildOnly() }, "404"},
		{func(route *mux.Route) { route.Name("a").Name("b") }, "404"},
		{func(route *mux.Route) { route.Queries("odd") }, "404"},
		{func(route *mux.Route) { route.Host("{") }, "404"},
	} {
		methods[0] = "get"
		r := mux.NewRouter()
		expect(t, r, "GET /a", "404")
		route := r.Handle("/a", say("old")).Methods(methods...)
		expect(t, r, "GET /a", "200 old")
		c.change(route)
		expect(t, r, "GET /a", c.want)
	}
}

func TestConcurrentFirstRequests(t *testing.T) {
	r := mux.NewRouter()
	for round := range 10 {
		sub := r.PathPrefix(fmt.Sprintf("/s%d/", round)).Subrouter()
		for i := range 50 {
			sub.Handle(fmt.Sprintf("/r%d/{id}", i), say("hit")).Methods("GET")
		}
		var clients sync.WaitGroup
		for i := range 16 {
			clients.Go(func() {
				expect(t, r, fmt.Sprintf("GET /s%d/r%d/%d", round, i, i), fmt.Sprintf("200 hit map[id:%d]", i))
			})
		}
		clients.Wait()
	}
}

func TestZeroValues(t *testing.T) {
	var r mux.Router
	expect(t, &r, "GET /a", "404")
	r.Handle("/a", say("a"))
	expect(t, &r, "GET /a", "200 a")
	if r.Get("a") != nil {
		t.Error("a zero Router has a named route")
	}

	var match mux.RouteMatch
	if !new(mux.Route).Path("/{x}").Match(httptest.NewRequest(http.MethodGet, "/a", nil), &match) || match.Vars["x"] != "a" {
		t.Errorf("a zero Route gave %+v", match)
	}
}

func TestWrappedSkipRouterAbortsWalk(t *testing.T) {
	r := mux.NewRouter()
	r.Path("/a")
	r.Path("/b")
	visits := 0
	err := r.Walk(func(*mux.Route, *mux.Router, []*mux.Route) error {
		visits++
		return fmt.Errorf("wrapped: %w", mux.SkipRouter)
	})
	if visits != 1 || !errors.Is(err, mux.SkipRouter) {
		t.Errorf("%d visits, error %v", visits, err)
	}
}

func TestRedirectKeepsMethod(t *testing.T) {
	r := mux.NewRouter().StrictSlash(true)
	r.HandleFunc("/items", func(w http.ResponseWriter, req *http.Request) {
		body, _ := io.ReadAll(req.Body)
		fmt.Fprint(w, req.Method, " ", string(body))
	})
	expect(t, r, "PUT //items", "301 Location=/items")
	expect(t, r, "PUT /items/", "301 Location=/items")

	server := httptest.NewServer(r.RedirectKeepsMethod(true))
	defer server.Close()
	for _, path := range []string{"//items", "/items/"} {
		req, _ := http.NewRequest(http.MethodPut, server.URL+path, strings.NewReader("milk"))
		response, err := server.Client().Do(req)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(response.Body)
		response.Body.Close()
		if string(body) != "PUT milk" {
			t.Errorf("%s arrived as %q", path, body)
		}
	}
}

func TestUncleanPathIsSeenAtEveryPlace(t *testing.T) {
	r := mux.NewRouter()
	r.PathPrefix("/").Handler(say("clean"))
	for before := range 20 {
		for after := range 20 {
			head, tail := "/a"+strings.Repeat("b", before), strings.Repeat("c", after)
			expect(t, r, "GET "+head+"//"+tail, "301 Location="+head+"/"+tail)
			expect(t, r, "GET "+head+"/./"+tail, "301 Location="+head+"/"+tail)
			expect(t, r, "GET "+head+"./.d"+tail, "200 clean")
		}
	}
}
