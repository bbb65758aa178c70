// Package mux is an HTTP router with the API and behaviour of
// github.com/gorilla/mux v1.8.1. To move a service, change the import:
//
//	import "github.com/pollmux/pollmux/compat/mux"
//
// To move its libraries and generated code as well, replace gorilla/mux in go.mod
// with the module in compat/gorillamux instead.
//
// Routes are tried in the order they were added and the first match wins. A
// radix tree sets aside the routes whose path cannot match, so the cost of a
// request does not grow with the table.
//
// # Templates
//
// Paths, hosts and query values may hold variables, written {name} or
// {name:regexp} and read with [Vars]. A plain variable takes one or more
// characters other than a slash in a path, or a dot in a host, and any text
// without a newline in a query. A faulty template disables its route and is
// reported by [Route.GetError]. A capture group panics: write (?:a|b).
//
// Plain variables, repeated character classes such as [0-9]+ and short lists of
// words match without the regexp engine. Time is linear in the length of the path.
//
// # Differences from gorilla/mux
//
//  1. A route whose path does not match cannot turn a 405 into a 404, and
//     neither can a subrouter that holds only such routes.
//  2. The stock 405 response carries an Allow header.
//  3. Request.Pattern holds the route's path template before middleware runs,
//     in place of any pattern that it had.
//  4. A redirect keeps the request's escapes and never leaves the site.
//
// More is available on request: [Router.SetPathValues],
// [Router.RedirectKeepsMethod], [Router.MiddlewareOnMiss], [Router.AutoHead]
// and [Router.AutoOptions].
//
// # Concurrency
//
// A Router serves any number of requests at once. It and its routes may be
// changed between requests, but not during one.
package mux
