package router

import (
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/pollmux/pollmux/internal/wsconn"
	"github.com/pollmux/pollmux/netpoll"
)

// minGrace is how long even the oldest handler keeps its context after Shutdown.
const minGrace = time.Second

// sharedPool serves the routers without WithWorkers, while there is one.
var sharedPool struct {
	sync.Mutex
	pool  *netpoll.Pool
	users int
}

func acquirePool(workers int) (pool *netpoll.Pool, err error) {
	if workers > 0 {
		return netpoll.NewPool(workers)
	}
	sharedPool.Lock()
	defer sharedPool.Unlock()
	if sharedPool.pool == nil {
		if sharedPool.pool, err = netpoll.NewPool(runtime.GOMAXPROCS(0)); err != nil {
			return nil, err
		}
	}
	sharedPool.users++
	return sharedPool.pool, nil
}

func releasePool(pool *netpoll.Pool) {
	sharedPool.Lock()
	if pool == sharedPool.pool {
		if sharedPool.users--; sharedPool.users == 0 {
			sharedPool.pool = nil
		}
	}
	inUse := pool == sharedPool.pool
	sharedPool.Unlock()
	if !inUse {
		pool.Close()
	}
}

// admit reserves a place for a connection, and starts the workers for the first.
func (r *Router) admit() (*wsconn.Group, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped != nil {
		return nil, wsconn.ErrShuttingDown
	}
	if r.pool == nil {
		s := r.settings.Load()
		pool, err := acquirePool(s.Workers)
		if err != nil {
			return nil, err
		}
		r.pool = pool
		r.ready().Hub().Node().Start()
		r.group.Store(wsconn.NewGroup(pool, s.Limits))
	}
	group := r.group.Load()
	return group, group.Admit()
}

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
func (r *Router) Shutdown(ctx context.Context) error {
	r.ready()
	s := r.settings.Load()
	plan := wsconn.Plan{Spread: s.Drain, Grace: s.ShutdownGrace, MinGrace: minGrace}
	if deadline, ok := ctx.Deadline(); ok {
		left := time.Until(deadline)
		plan.Spread = min(plan.Spread, left/2)
		half := (left - plan.Spread) / 2
		plan.Grace, plan.MinGrace = min(plan.Grace, half), min(plan.MinGrace, half)
	}
	stopped := r.beginShutdown(plan)
	select {
	case <-stopped:
		return nil
	case <-ctx.Done():
		group := r.group.Load()
		if group == nil {
			return nil
		}
		group.Abort()
		select { // the program may exit next
		case <-stopped:
		case <-time.After(wsconn.AbortGrace):
		}
		return ctx.Err()
	}
}

func (r *Router) beginShutdown(plan wsconn.Plan) (stopped <-chan struct{}) {
	hub := r.ready().Hub()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped != nil {
		return r.stopped
	}
	r.stopped = make(chan struct{})
	var empty <-chan struct{}
	if r.pool != nil {
		empty = r.group.Load().Shutdown(plan)
	}
	go func() {
		if empty != nil {
			<-empty
			releasePool(r.pool)
		}
		hub.Close()
		close(r.stopped)
	}()
	return r.stopped
}
