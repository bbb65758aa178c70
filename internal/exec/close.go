package exec

import (
	"time"

	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/protocol"
)

var shutdownClose = &protocol.Ending{Code: protocol.GoingAway, Reason: "the server is shutting down"}

// outputState is what the loop knows of the way to the transport's Close. It only moves forward.
type outputState uint8

const (
	sending     outputState = iota
	closeDue                // since transient.since
	closeQueued             // behind all that was sent
)

// Close starts a close by the server, unless one has begun, and does not wait.
// No more messages start, even if the client closed first. The close hooks run,
// and then the client is told, behind all earlier sends.
func (c *Conn) Close(code int, reason string) {
	c.set(barred)
	c.markClosed(&protocol.Ending{Code: code, Reason: reason})
	if c.net != nil {
		c.report(func(s *schedule.Schedule, _ time.Duration) { s.Refuse() })
	}
}

// Restate replaces the status of a close by the server that the client has not been sent.
func (c *Conn) Restate(code int, reason string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if x := c.extras.Load(); c.Closed() && !x.end.ByClient && !c.is(closeSent) {
		x.end = &protocol.Ending{Code: code, Reason: reason}
	}
}

// Closed reports whether a close has begun.
func (c *Conn) Closed() bool { return c.is(closed) }

// Barred reports that no handler may be entered any more, apart from close hooks.
func (c *Conn) Barred() bool { return c.is(barred) }

// Ending returns how the connection closed, or nil while it is open.
func (c *Conn) Ending() *protocol.Ending {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.Closed() {
		return c.extras.Load().end
	}
	return nil
}

// InCloseHooks reports whether the close hooks are running, and the caller is one
// of them or a goroutine that they may have started.
func (c *Conn) InCloseHooks() bool {
	if !c.Closed() {
		return false
	}
	c.mu.Lock()
	s := c.schedule.Load()
	running := s != nil && s.Phase() == schedule.Closing
	c.mu.Unlock()
	if !running {
		return false
	}
	r := callersRun()
	return r == nil || r.conn == c && r.Kind() == schedule.CloseHook
}

// markClosed records the first ending, which wins.
func (c *Conn) markClosed(e *protocol.Ending) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.Closed() {
		return
	}
	x := Need(&c.extras)
	x.end = e
	c.set(closed)
	if c.settings != nil {
		c.group.open.Add(-1)
		c.countOpen(-1)
	}
	x.contexts.cancelAll()
	x.session.signal()
	x.output.Load().nudge()
}

// The rest of this file runs on the loop.

// EndInput says that the client's messages end here, and how the connection is to close
// once they have been handled. Only the first call counts. It is for Transport.Read and Tick.
func (c *Conn) EndInput(e *protocol.Ending) (first bool) {
	x := Need(&c.extras)
	if x.inputEnd != nil {
		return false
	}
	x.inputEnd = e
	c.update(func(s *schedule.Schedule, now time.Duration) { s.EndInput(now) })
	return true
}

// closeForClient answers a client's close at once. After a fault the close is the
// server's, and waits for what the close hooks send.
func (c *Conn) closeForClient() {
	c.markClosed(c.extras.Load().inputEnd)
	if c.Ending().ByClient {
		c.sendClose()
	}
}

// sendClose tells the client of the close behind all that was sent, once.
func (c *Conn) sendClose() {
	if c.output == closeQueued {
		return
	}
	c.output = closeQueued
	c.mu.Lock()
	e := c.extras.Load().end
	c.set(closeSent)
	c.mu.Unlock()
	c.group.countClose(e.Code)
	c.app.Flush()
	c.transport.Close(e)
}

// checkClose sends the close without a hook that is stuck.
func (c *Conn) checkClose(now time.Duration) {
	switch p := c.needTransient(); {
	case c.output == sending:
		c.output, p.since = closeDue, now
	case c.output == closeDue && c.sendersWait() && c.closeHookWaits():
		p.since = now // a hook that waits for a slow reader is not stuck
	case c.output == closeDue && now-p.since >= c.WriteTimeout:
		c.sendClose()
		c.net.Wake()
	}
}

// closeHookWaits leaves out other goroutines, which may send until the close stops them.
func (c *Conn) closeHookWaits() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.schedule.Load()
	return s != nil && s.CloseHookWaits()
}

func (c *Conn) finish() {
	if p := c.transient; p != nil && p.timer != nil {
		p.timer.Stop()
	}
	c.set(finished)
	if c.knownOutput() != nil {
		c.accountOutput(0)
	}
	c.accountMemory(0)
	c.group.leave()
}
