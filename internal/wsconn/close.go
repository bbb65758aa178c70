package wsconn

import (
	"time"

	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/internal/schedule"
)

// Ending says how a connection closed. It never changes once shared.
type Ending struct {
	Code     int
	Reason   string
	ByClient bool
}

var (
	shutdownClose = &Ending{Code: frame.GoingAway, Reason: "the server is shutting down"}
	dropped       = &Ending{Code: frame.Abnormal, ByClient: true}
)

// outputState is what the loop knows of the way to the Close frame. It only moves forward.
type outputState uint8

const (
	sending     outputState = iota
	closeDue                // since clock.since
	closeQueued             // behind all that was sent
)

// Close starts a close by the server, unless one has begun, and does not wait.
// No more messages start, even if the client closed first. The close hooks run,
// and then the Close frame follows all earlier sends.
func (c *Conn) Close(code int, reason string) {
	c.barred.Store(true)
	c.markClosed(&Ending{Code: code, Reason: reason})
	if c.net != nil {
		c.report(func(s *schedule.Schedule, _ time.Duration) { s.Refuse() })
	}
}

// Restate replaces the status of a close by the server whose frame has not left.
func (c *Conn) Restate(code int, reason string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.end != nil && !c.end.ByClient && !c.closeSent {
		c.end = &Ending{Code: code, Reason: reason}
	}
}

// Closed reports whether a close has begun.
func (c *Conn) Closed() bool { return c.closed.Load() }

// Barred reports that no handler may be entered any more, apart from close hooks.
func (c *Conn) Barred() bool { return c.barred.Load() }

// Ending returns how the connection closed, or nil while it is open.
func (c *Conn) Ending() *Ending {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.end
}

// InCloseHooks reports whether the close hooks are running, and the caller is one
// of them or a goroutine that they may have started.
func (c *Conn) InCloseHooks() bool {
	if !c.closed.Load() {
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
func (c *Conn) markClosed(e *Ending) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.end != nil {
		return
	}
	c.end = e
	c.closed.Store(true)
	if c.settings != nil {
		c.group.open.Add(-1)
		c.countOpen(-1)
	}
	c.cancelAll()
	c.signalSession()
	if x := c.extras.Load(); x != nil {
		x.line.Load().nudge()
	}
}

// sendClose puts the Close frame behind all that was sent, once.
func (c *Conn) sendClose() {
	c.mu.Lock()
	e, sent := c.end, c.closeSent
	c.closeSent = true
	c.mu.Unlock()
	if sent {
		return
	}
	c.group.countClose(e.Code)
	c.app.Flush()
	if e == dropped {
		c.net.Close()
	} else {
		c.net.CloseWrite(frame.AppendClose(nil, e.Code, e.Reason))
	}
}

// The rest of this file runs on the loop.

func (c *Conn) fault(f *frame.Fault) { c.endInput(ignoring, &Ending{Code: f.Code, Reason: f.Reason}) }

// endInput notes an end in the client's stream. Messages before it go first.
func (c *Conn) endInput(state inputState, e *Ending) {
	if c.input == parsing {
		c.parser.Discard()
		c.needTransient().ending = e
		c.update(func(s *schedule.Schedule, now time.Duration) { s.EndInput(now) })
	}
	c.input = max(c.input, state)
}

// closeForClient answers a client's close at once. After a fault the Close frame
// is the server's, and waits for what the close hooks send.
func (c *Conn) closeForClient() {
	c.markClosed(c.transient.ending)
	if c.Ending().ByClient {
		c.queueClose()
	}
}

func (c *Conn) queueClose() {
	c.output = closeQueued
	c.sendClose()
}

// checkClose sends the Close frame without a hook that is stuck.
func (c *Conn) checkClose(now time.Duration) {
	switch {
	case c.output == sending:
		c.output, c.clock.since = closeDue, now
		c.parser.Discard()
	case c.output == closeDue && !c.lineIsEmpty():
		c.clock.since = now // a hook that waits for a slow reader is not stuck
	case c.output == closeDue && now-c.clock.since >= c.WriteTimeout:
		c.queueClose()
		c.net.Wake()
	}
}

func (c *Conn) finish() {
	if p := c.transient; p != nil && p.timer != nil {
		p.timer.Stop()
	}
	c.parser.Discard()
	c.accountMemory(0)
	c.group.leave()
}
