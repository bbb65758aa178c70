package mux_test

import (
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gorilla/mux"

	compat "github.com/pollmux/pollmux/compat/mux"
)

// A function must stay a function, and not become a variable that holds one.
func TestEveryNameIsForwardedAsItsOwnKind(t *testing.T) {
	got, want := exportedNames(t, "."), exportedNames(t, "../mux")
	if len(want) == 0 || !maps.Equal(got, want) {
		t.Errorf("the stand-in has\n%v\nand compat/mux has\n%v", got, want)
	}
}

func exportedNames(t *testing.T, dir string) map[string]string {
	kinds := map[string]string{}
	paths, _ := filepath.Glob(filepath.Join(dir, "*.go"))
	for _, path := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		for name, object := range file.Scope.Objects {
			if ast.IsExported(name) && !strings.HasSuffix(path, "_test.go") {
				kinds[name] = object.Kind.String()
			}
		}
	}
	return kinds
}

func TestBothImportPathsSeeOneMatch(t *testing.T) {
	var seen *http.Request
	r := compat.NewRouter()
	r.Use(mux.CORSMethodMiddleware(r))
	route := r.HandleFunc("/{id}", func(_ http.ResponseWriter, req *http.Request) { seen = req }).Methods("GET", "OPTIONS")
	w := httptest.NewRecorder()
	r.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/7", nil))

	if mux.Vars(seen)["id"] != "7" || mux.CurrentRoute(seen) != route || mux.CurrentRouter(seen) != r {
		t.Errorf("vars %v, route %p, router %p", mux.Vars(seen), mux.CurrentRoute(seen), mux.CurrentRouter(seen))
	}
	if got := w.Header().Get("Access-Control-Allow-Methods"); got != "GET,OPTIONS" {
		t.Errorf("the allowed methods are %q", got)
	}
	if vars := compat.Vars(mux.SetURLVars(seen, map[string]string{"id": "8"})); vars["id"] != "8" {
		t.Errorf("SetURLVars gave %v", vars)
	}
}

func TestErrorsAreTheRoutersOwn(t *testing.T) {
	r := mux.NewRouter()
	route := r.Path("/a").Methods("GET")
	for path, want := range map[string]error{"/a": mux.ErrMethodMismatch, "/b": mux.ErrNotFound} {
		var match mux.RouteMatch
		if r.Match(httptest.NewRequest(http.MethodPut, path, nil), &match) || !errors.Is(match.MatchErr, want) {
			t.Errorf("%s gave %v, want %v", path, match.MatchErr, want)
		}
	}
	if _, err := route.GetMetadataValue("none"); !errors.Is(err, mux.ErrMetadataKeyNotFound) {
		t.Errorf("a missing key gave %v", err)
	}
	if err := r.Walk(func(*mux.Route, *mux.Router, []*mux.Route) error { return mux.SkipRouter }); err != nil {
		t.Errorf("SkipRouter ended the walk: %v", err)
	}
}

func TestAssigningRegexpCompileFuncTakesEffect(t *testing.T) {
	matches := func() bool {
		return mux.NewRouter().Path("/users").Match(httptest.NewRequest(http.MethodGet, "/USERS", nil), new(mux.RouteMatch))
	}
	usual := mux.RegexpCompileFunc
	mux.RegexpCompileFunc = func(expr string) (*regexp.Regexp, error) { return usual("(?i)" + expr) }
	if !matches() {
		t.Error("the assigned function was not used")
	}
	if mux.RegexpCompileFunc = usual; matches() {
		t.Error("the usual function did not come back")
	}
}
