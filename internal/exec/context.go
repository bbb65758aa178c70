package exec

import (
	"context"

	"github.com/pollmux/pollmux/internal/exec/schedule"
)

// Scope is the context behind a message or a connection. It is a real cancellable
// context, which package context finds through Value, and then needs no goroutine
// for each one derived from it.
type Scope struct {
	context.Context
	cancel context.CancelFunc
}

// contexts are a connection's Scopes, all of which its close cancels.
//
// A shutdown cancels one handler and spares another, so each running handler has a
// Scope to itself. A Context may be kept after its handler, and must still see the
// close. So the Scope is never dropped, and passes to a later handler instead.
type contexts struct {
	own  *Scope // the connection's, if the application has asked for it
	all  []*Scope
	free []*Scope
}

// needContexts and newScope need mu.
func (c *Conn) needContexts() *contexts {
	x := Need(&c.extras)
	if x.contexts == nil {
		x.contexts = new(contexts)
	}
	return x.contexts
}

func (c *Conn) newScope() *Scope {
	s := new(Scope)
	s.Context, s.cancel = context.WithCancel(context.Background())
	if c.Closed() {
		s.cancel()
	} else {
		known := c.needContexts()
		known.all = append(known.all, s)
	}
	return s
}

// Scope returns the connection's own context, which ends when it closes.
func (c *Conn) Scope() *Scope {
	c.mu.Lock()
	defer c.mu.Unlock()
	known := c.needContexts()
	if known.own == nil {
		known.own = c.newScope()
		c.set(watched)
		c.wakeIfStopping()
	}
	return known.own
}

// Err is that of Scope, without making one.
func (c *Conn) Err() error {
	if c.facts.Load()&uint32(closed|watched) == uint32(watched) {
		return nil
	}
	c.mu.Lock() // a close cancels the Scope under it
	defer c.mu.Unlock()
	if c.Closed() {
		return context.Canceled
	}
	c.set(watched)
	c.wakeIfStopping()
	return nil
}

// wakeIfStopping needs mu. A shutdown waits for those that it cannot cancel.
func (c *Conn) wakeIfStopping() {
	if s := c.schedule.Load(); s != nil && s.Phase() == schedule.Stopping {
		c.net.Wake()
	}
}

// Value answers package context's own questions about the connection's Scope.
func (c *Conn) Value(key any) any {
	c.mu.Lock()
	defer c.mu.Unlock()
	if x := c.extras.Load(); x != nil && x.contexts != nil && x.contexts.own != nil {
		return x.contexts.own.Value(key)
	}
	return nil
}

// Scope returns the context of r, or nil if r has returned or has no connection.
// Any goroutine may call it, as long as it keeps the Job from being used again.
func (r *Run) Scope() *Scope {
	c := r.conn
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if r.scope != nil || r.task.State() == schedule.Returned {
		return r.scope
	}
	known := c.needContexts()
	if last := len(known.free) - 1; last >= 0 {
		r.scope, known.free = known.free[last], known.free[:last]
	} else {
		r.scope = c.newScope()
	}
	r.task.Watch()
	c.wakeIfStopping()
	return r.scope
}

// returnScope needs conn.mu.
func (r *Run) returnScope() {
	if r.scope != nil && r.scope.Err() == nil {
		known := r.conn.needContexts()
		known.free = append(known.free, r.scope)
	}
	r.scope = nil
}

func (r *Run) cancel() {
	r.conn.mu.Lock()
	defer r.conn.mu.Unlock()
	if r.scope != nil {
		r.scope.cancel()
	}
}

func (known *contexts) cancelAll() {
	for _, s := range known.all {
		s.cancel()
	}
	known.all, known.free = nil, nil
}
