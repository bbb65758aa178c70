// This module stands in for gorilla/mux through a replace directive. It stays out
// of go.work, where tests compare compat/mux with the real one. .ci/standin tests it.
module github.com/gorilla/mux

go 1.26.0

require github.com/pollmux/pollmux v0.1.0

replace github.com/pollmux/pollmux => ../..
