package exec

import (
	"sync"
	"time"

	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/netpoll"
)

// AbortGrace is enough for the workers, and the fallback's writers, to send a last frame.
const AbortGrace = 20 * time.Millisecond

// A spread shutdown goes in at most this many rounds.
const maxRounds = 200

// Plan says how a Group shuts down.
type Plan struct {
	Spread time.Duration // over which the connections are stopped
	// A handler keeps its context until it is as old as Grace, and for at least
	// MinGrace after its connection was stopped.
	Grace, MinGrace time.Duration
}

func (p Plan) graceFrom(now time.Duration) *schedule.Grace {
	return &schedule.Grace{Age: p.Grace, NotBefore: now + p.MinGrace}
}

// Shutdown refuses new connections, and stops the open ones: each takes no more
// messages, and closes with 1001 when its work is done. The channel is closed when
// nothing is left.
func (g *Group) Shutdown(plan Plan) <-chan struct{} {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.shutDown {
		return g.empty
	}
	g.shutDown, g.plan = true, plan
	switch {
	case g.live.Load() == 0:
		close(g.empty)
	case plan.Spread > 0:
		go g.stopInRounds(plan)
	default:
		g.stopAll(plan)
	}
	return g.empty
}

func (g *Group) stopAll(plan Plan) {
	g.grace.Store(plan.graceFrom(Now()))
	g.pool.Each(func(conn *netpoll.Conn) {
		if m, ok := conn.Handler().(Member); ok && m.Group() == g {
			conn.Wake()
		}
	})
}

func (g *Group) stopInRounds(plan Plan) {
	ticks := time.NewTicker(max(plan.Spread/maxRounds, 5*time.Millisecond))
	defer ticks.Stop()
	var mu sync.Mutex                                // guards found
	found := make([]*Conn, 0, max(g.open.Load(), 0)) // a carrier may go just before it reclaims
	begin, total, stopped := Now(), float64(cap(found)), 0
	g.each(func(c *Conn) {
		mu.Lock()
		defer mu.Unlock()
		if !c.Closed() {
			found = append(found, c)
		}
	})
	for now := begin; now < begin+plan.Spread; now = Now() {
		due, grace := 1+int(total*float64(now-begin)/float64(plan.Spread)), plan.graceFrom(now)
		mu.Lock()
		round := found[stopped:min(due, len(found))]
		mu.Unlock()
		for _, c := range round {
			c.net.Post(func() {
				c.stop(grace)
				c.net.Wake()
			})
		}
		stopped += len(round)
		select {
		case <-ticks.C:
		case <-g.empty:
			return
		}
	}
	g.stopAll(plan)
}

// stop runs on the loop.
func (c *Conn) stop(grace *schedule.Grace) {
	if !c.stopping {
		c.stopping = true
		c.update(func(s *schedule.Schedule, now time.Duration) { s.Shutdown(grace, now) })
	}
}

// Abort ends every connection without waiting for its handlers. Its close
// gets AbortGrace to leave.
func (g *Group) Abort() {
	g.aborted.Store(true)
	g.grace.CompareAndSwap(nil, new(schedule.Grace)) // a spread shutdown may not have come so far
	g.each(func(c *Conn) {
		c.Close(shutdownClose.Code, shutdownClose.Reason)
		c.sendClose()
		c.net.Close()
	})
	time.AfterFunc(AbortGrace, func() {
		g.pool.Each(func(conn *netpoll.Conn) {
			if m, ok := conn.Handler().(Member); ok && m.Group() == g {
				conn.Abort()
			}
		})
	})
}

// each calls visit on the loop of every connection that has its socket.
func (g *Group) each(visit func(*Conn)) {
	g.pool.Each(func(conn *netpoll.Conn) {
		if c, ok := conn.Handler().(*Conn); ok && c.group == g {
			visit(c)
		}
	})
}
