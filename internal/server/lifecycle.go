package server

import (
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/pollmux/pollmux/internal/exec"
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

// Admit reserves a place for a connection, as exec.Group.Admit does, and starts the
// workers for the first.
func (s *Server) Admit() (*exec.Group, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped != nil {
		return nil, exec.ErrShuttingDown
	}
	if s.pool == nil {
		set := s.Settings()
		pool, err := acquirePool(set.Workers)
		if err != nil {
			return nil, err
		}
		s.pool = pool
		s.Hub().Node().Start()
		s.group.Store(exec.NewGroup(pool, set.Limits))
	}
	group := s.group.Load()
	return group, group.Admit()
}

// Shutdown is router.Router.Shutdown.
func (s *Server) Shutdown(ctx context.Context) error {
	set := s.Settings()
	plan := exec.Plan{Spread: set.Drain, Grace: set.ShutdownGrace, MinGrace: minGrace}
	if deadline, ok := ctx.Deadline(); ok {
		left := time.Until(deadline)
		plan.Spread = min(plan.Spread, left/2)
		half := (left - plan.Spread) / 2
		plan.Grace, plan.MinGrace = min(plan.Grace, half), min(plan.MinGrace, half)
	}
	stopped := s.beginShutdown(plan)
	select { // also if ctx has ended
	case <-stopped:
		return nil
	default:
	}
	select {
	case <-stopped:
		return nil
	case <-ctx.Done():
		group := s.group.Load()
		if group == nil {
			return nil
		}
		group.Abort()
		select { // the program may exit next
		case <-stopped:
		case <-time.After(exec.AbortGrace):
		}
		return ctx.Err()
	}
}

func (s *Server) beginShutdown(plan exec.Plan) (stopped <-chan struct{}) {
	hub := s.Hub()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped != nil {
		return s.stopped
	}
	s.stopped = make(chan struct{})
	var empty <-chan struct{}
	if s.pool != nil {
		empty = s.group.Load().Shutdown(plan)
	}
	go func() {
		if empty != nil {
			<-empty
			releasePool(s.pool)
		}
		hub.Close()
		close(s.stopped)
	}()
	return s.stopped
}
