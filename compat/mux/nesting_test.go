package mux_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/compat/mux"
)

func TestWrongMethodBesideAnotherSubrouter(t *testing.T) {
	r := mux.NewRouter()
	r.PathPrefix("/api/v1").Subrouter().Handle("/a", say("a")).Methods("GET")
	api := r.PathPrefix("/api").Subrouter()
	api.Handle("/other", say("other"))
	expect(t, r, "POST /api/v1/a", "405 Allow=GET")
	expect(t, r, "POST /api/v1/b", "404")

	api.NotFoundHandler = say("missing")
	expect(t, r, "POST /api/v1/a", "405 Allow=GET")
	expect(t, r, "POST /api/v1/b", "200 missing")

	// No method reaches this route, because api ends the search before it.
	r.Handle("/api/hidden", say("hidden")).Methods("GET")
	expect(t, r, "POST /api/hidden", "200 missing")
}

// The answer depends on the routes' full paths and methods, and not on how they are grouped.
func TestWrongMethodInAnyNesting(t *testing.T) {
	paths := []string{""}
	for i := 0; len(paths) < 31; i++ {
		paths = append(paths, paths[i]+"/a", paths[i]+"/b")
	}
	for seed := range uint64(300) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			n := nesting{rand.New(rand.NewPCG(seed, 0)), map[string][]string{}}
			r := mux.NewRouter()
			n.fill(r, "", 3)
			for _, path := range paths[1:] {
				want := "404"
				if methods := n.methods[path]; methods != nil {
					want = "405 Allow=" + strings.Join(methods, ", ")
				}
				expect(t, r, "DELETE "+path, want)
			}
		})
	}
}

type nesting struct {
	*rand.Rand
	methods map[string][]string // by full path, in the order added
}

func (n nesting) fill(r *mux.Router, prefix string, depth int) {
	for range n.IntN(5) {
		step := []string{"/a", "/b", "/a/a"}[n.IntN(3)]
		switch kind := n.IntN(8); {
		case depth == 0 || kind < 3:
			method := fmt.Sprint("M", len(n.methods[prefix+step]))
			r.Handle(step, say("")).Methods(method)
			n.methods[prefix+step] = append(n.methods[prefix+step], method)
		case kind == 3:
			n.fill(r.NewRoute().Subrouter(), prefix, depth-1)
		case kind == 4:
			n.fill(r.Host("example.com").Subrouter(), prefix, depth-1)
		default:
			n.fill(r.PathPrefix(step).Subrouter(), prefix+step, depth-1)
		}
	}
}

func TestAllowListsManyRoutes(t *testing.T) {
	r := mux.NewRouter()
	var methods []string
	for i := range 12 {
		methods = append(methods, fmt.Sprint("M", i))
		r.Handle("/a", say("a")).Methods(methods[i])
		expect(t, r, "GET /a", "405 Allow="+strings.Join(methods, ", "))
	}
}

// asking makes requests into preflights for a method.
func asking(method string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		req.Header.Set("Access-Control-Request-Method", method)
		next.ServeHTTP(w, req)
	})
}

func TestPreflightPassesSubrouterMiddleware(t *testing.T) {
	r := mux.NewRouter().AutoOptions(true).AutoHead(true)
	r.Use(mark("root"))
	api := r.PathPrefix("/api").Subrouter()
	api.Use(mark("api"))
	writers := api.NewRoute().Use(mark("parent")).Subrouter()
	writers.Use(mark("writers"))
	writers.Handle("/a", say("put")).Methods("PUT").Use(mark("own"))
	readers := api.PathPrefix("/a").Subrouter()
	readers.Use(mark("readers"))
	readers.Handle("", say("get")).Methods("GET")
	other := r.PathPrefix("/api").Subrouter()
	other.Use(mark("other"))
	other.Handle("/b", say("b")).Methods("GET")

	const answer = "204 Allow=PUT, GET, HEAD, OPTIONS Trace=root>api>"
	expect(t, asking("PUT", r), "OPTIONS /api/a", answer+"parent>writers")
	expect(t, asking("GET", r), "OPTIONS /api/a", answer+"readers")
	expect(t, asking("HEAD", r), "OPTIONS /api/a", answer+"readers")
	expect(t, asking("DELETE", r), "OPTIONS /api/a", answer+"parent>writers")
	expect(t, r, "OPTIONS /api/a", answer+"parent>writers")
	expect(t, asking("GET", r), "OPTIONS /api/b", "204 Allow=GET, HEAD, OPTIONS Trace=root>other")
	expect(t, asking("GET", r), "OPTIONS /api/c", "404")
}

func TestPreflightShowsSubrouterMiddlewareItsRoute(t *testing.T) {
	describe := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			w.Header().Add("Trace", fmt.Sprint(mux.CurrentRoute(req) != nil, req.Pattern, mux.Vars(req), w.Header()["Access-Control-Allow-Methods"]))
			next.ServeHTTP(w, req)
		})
	}
	r := mux.NewRouter().AutoOptions(true)
	r.Use(describe)
	tenant := r.PathPrefix("/{tenant}").Subrouter()
	tenant.Use(mux.CORSMethodMiddleware(tenant), describe)
	tenant.Handle("/items/{id:[0-9]+}", say("item")).Methods("PUT")
	expect(t, asking("PUT", r), "OPTIONS /acme/items/7",
		"204 Allow=PUT, OPTIONS Trace=falsemap[] []>true/{tenant}/items/{id:[0-9]+}map[id:7 tenant:acme] [PUT,OPTIONS]")
}

func TestSubrouterCanBeAssignedOver(t *testing.T) {
	r := mux.NewRouter()
	api := r.PathPrefix("/api").Subrouter()
	api.Handle("/a", say("old"))
	expect(t, r, "GET /api/a", "200 old")

	*api = *mux.NewRouter()
	expect(t, r, "GET /api/a", "404")
	r.Handle("/b", say("b"))
	expect(t, r, "GET /b", "200 b")
	api.Handle("/api/a", say("new"))
	expect(t, r, "GET /api/a", "200 new")
}
