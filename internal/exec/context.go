package exec

import (
	"context"

	"github.com/pollmux/pollmux/internal/exec/schedule"
)

// Scope is the context behind a message or a connection. Those made here are real
// cancellable contexts, which package context finds through Value, and then needs no
// goroutine for each one derived from them.
type Scope struct{ context.Context }

// connScope is a Scope that a connection has made, and a link in its lists.
type connScope struct {
	Scope
	cancel         context.CancelFunc
	next, nextFree *connScope
}

// contexts are a connection's Scopes, all of which its close cancels.
//
// A shutdown cancels one handler and spares another, so each running handler has a
// Scope to itself. A Context may be kept after its handler, and must still see the
// close. So the Scope is never dropped, and passes to a later handler instead.
type contexts struct {
	own       *connScope // the connection's, if the application has asked for it
	all, free *connScope
}

// needContexts and newScope need mu.
func (c *Conn) needContexts() *contexts { return &Need(&c.extras).contexts }

func (c *Conn) newScope() *connScope {
	s := new(connScope)
	s.Context, s.cancel = context.WithCancel(context.Background())
	if c.Closed() {
		s.cancel()
	} else {
		known := c.needContexts()
		s.next, known.all = known.all, s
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
	return &known.own.Scope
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
	if x := c.extras.Load(); x != nil && x.contexts.own != nil {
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
	switch known := c.needContexts(); {
	case r.scope != nil:
		return &r.scope.Scope
	case r.task.State() == schedule.Returned:
		return nil
	case known.free != nil:
		r.scope, known.free = known.free, known.free.nextFree
	default:
		r.scope = c.newScope()
	}
	r.task.Watch()
	c.wakeIfStopping()
	return &r.scope.Scope
}

// returnScope needs conn.mu.
func (r *Run) returnScope() {
	if r.scope != nil && r.scope.Err() == nil {
		known := r.conn.needContexts()
		r.scope.nextFree, known.free = known.free, r.scope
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
	for s := known.all; s != nil; s = s.next {
		s.cancel()
	}
	known.all, known.free = nil, nil
}
