package router

import "context"

// Shutdown ends the router for good. It refuses new upgrades with 503 and starts
// no message that arrives from now on. Each connection is closed with 1001 once
// its handlers have returned.
//
// A running handler keeps its context until it is older than the grace, and for at
// least a second after the call. So a query is answered, and a subscription ends.
// A detached handler is cancelled at once. See [WithShutdownGrace] and [WithDrain].
//
// Shutdown returns nil when all output is written, all close hooks have run and
// the workers have stopped. If ctx ends first, it takes up to 20 ms more to send
// 1001 to the remaining connections and drop them, and returns the error of ctx.
//
// http.Server.Shutdown does not know about upgraded connections: call both.
//
// A function given to UpgradeFunc has its context for one second. These times are cut to
// half of what ctx allows.
func (r *Router) Shutdown(ctx context.Context) error { return r.ready().Shutdown(ctx) }
