// Package mux stands in for github.com/gorilla/mux, so that a program, its
// libraries and its generated code move to pollmux with no change to their source:
//
//	replace github.com/gorilla/mux => ../pollmux/compat/gorillamux
//
// It is not the Gorilla project's code. Every name forwards to
// [github.com/pollmux/pollmux/compat/mux], which documents it. The types are the
// same, so one program may use both import paths.
package mux

import (
	"net/http"
	"regexp"

	"github.com/pollmux/pollmux/compat/mux"
)

// The types of compat/mux.
type (
	BuildVarsFunc  = mux.BuildVarsFunc
	MatcherFunc    = mux.MatcherFunc
	MiddlewareFunc = mux.MiddlewareFunc
	Route          = mux.Route
	RouteMatch     = mux.RouteMatch
	Router         = mux.Router
	WalkFunc       = mux.WalkFunc
)

// The errors of compat/mux.
var (
	ErrMetadataKeyNotFound = mux.ErrMetadataKeyNotFound
	ErrMethodMismatch      = mux.ErrMethodMismatch
	ErrNotFound            = mux.ErrNotFound
	SkipRouter             = mux.SkipRouter
)

// RegexpCompileFunc compiles the regular expressions of routes that are added
// later, under either import path. Once a program assigns [mux.RegexpCompileFunc]
// of compat/mux, that one counts instead.
var RegexpCompileFunc = mux.RegexpCompileFunc

// A variable cannot have an alias, so the one in compat/mux reads this one at each call.
func init() {
	mux.RegexpCompileFunc = func(expr string) (*regexp.Regexp, error) { return RegexpCompileFunc(expr) }
}

// NewRouter is [mux.NewRouter].
func NewRouter() *Router { return mux.NewRouter() }

// Vars is [mux.Vars].
func Vars(r *http.Request) map[string]string { return mux.Vars(r) }

// SetURLVars is [mux.SetURLVars].
func SetURLVars(r *http.Request, val map[string]string) *http.Request { return mux.SetURLVars(r, val) }

// CurrentRoute is [mux.CurrentRoute].
func CurrentRoute(r *http.Request) *Route { return mux.CurrentRoute(r) }

// CurrentRouter is [mux.CurrentRouter].
func CurrentRouter(r *http.Request) *Router { return mux.CurrentRouter(r) }

// CORSMethodMiddleware is [mux.CORSMethodMiddleware].
func CORSMethodMiddleware(r *Router) MiddlewareFunc { return mux.CORSMethodMiddleware(r) }
