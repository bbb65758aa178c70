// Package routing measures compat/mux beside other HTTP routers:
//
//	go test -run '^$' -bench SideBySide -benchtime 90s ./benchmarks/routing
//
// Each benchmark calls ServeHTTP directly, with a handler that reads one
// variable. Requests are spread evenly over the table in a shuffled order, so
// neither the first route nor a warm cache flatters the result.
package routing
