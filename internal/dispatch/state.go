package dispatch

import (
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
)

// state is what any goroutine may read or change: the message's type, some facts, and
// three numbers that let Next be called from another goroutine.
//
//   - live counts the calls that use the job: handlers, and calls of Unmarshal.
//   - depth is the level of the innermost handler that the first one still waits for.
//     A handler at a greater level has been left behind.
//   - armed is the level of the handler that may call Next, once.
type state uint64

const (
	typeBits    state = 3
	sent        state = 2 << iota // since Error was last nil
	replied                       // the client has its answer
	numericID                     // the client sent the id as a number
	bare                          // the envelope has no payload
	failed                        // the last handler to return left Error set
	badEnvelope                   // the codec set Error
	streamed                      // the client waits for the end of a stream
	closeHook                     // it is no message, but the close hooks
	forked                        // NextWith has been called, perhaps on another goroutine
	split                         // a handler has returned while its Next still ran
	pinned                        // the job stays this message's
	freed                         // the job and the borrowed bytes are gone
	derived                       // NextWith made this Context: its state is its origin's, but see passError

	liveShift, depthShift, armedShift = 16, 32, 48

	oneLive   state = 1 << liveShift
	depthBits state = 0xffff << depthShift
	armedBits state = 0xffff << armedShift
	// entered is the state in which the first handler begins.
	entered = oneLive | 1<<depthShift | 1<<armedShift
)

// level counts from 1. Handlers that begin after a split count on from lateLevel.
type level uint16

const lateLevel level = 1 << 15

func (s state) live() int    { return int(uint16(s >> liveShift)) }
func (s state) depth() level { return level(s >> depthShift) }
func (s state) armed() level { return level(s >> armedShift) }

func (s state) withDepth(at level) state { return s&^depthBits | state(at)<<depthShift }

// origin returns the message's first Context, which has its state and details.
func (c *Context) origin() *Context {
	if state(c.shared.Load())&derived != 0 {
		return c.details.Load().rare.Load().origin
	}
	return c
}

func (c *Context) state() state {
	s := state(c.shared.Load())
	if s&derived != 0 {
		s = state(c.details.Load().rare.Load().origin.shared.Load())
	}
	return s
}

func (c *Context) has(s state) bool { return c.state()&s != 0 }
func (c *Context) change(from, to state) bool {
	return c.origin().shared.CompareAndSwap(uint64(from), uint64(to))
}

// clear and mark change bits, and return the state before.
func (c *Context) clear(s state) state { return state(c.origin().shared.And(^uint64(s))) }

func (c *Context) mark(s state) state {
	if before := c.state(); before&s == s {
		return before
	}
	return state(c.origin().shared.Or(uint64(s)))
}

// Type returns the type of the message, which is 0 in hooks.
func (c *Context) Type() protocol.Type { return protocol.Type(c.state() & typeBits) }

// leftBehind reports, after a split, whether NextWith made c for a handler that nobody waits for.
func (c *Context) leftBehind() bool {
	d := c.details.Load()
	return d != nil && d.readRare().firstLevel > c.state().depth()
}

// pin returns the job for good, or nil if it is too late.
func (c *Context) pin() *job {
	if c.mark(pinned)&freed != 0 {
		return nil
	}
	return c.job
}

// run is pin for the job's Run. Too late, it returns one that does nothing.
func (c *Context) run() *exec.Run {
	if j := c.pin(); j != nil {
		return &j.run
	}
	return &noRun
}

var noRun exec.Run

// arm allows one call of Next. The first level begins armed.
func (c *Context) arm(at level) {
	if at > 1 {
		c.origin().shared.Or(uint64(at) << armedShift)
	}
}

// enter makes a handler's call live, and returns its level, or 0 if it may not go on.
// A call of Next needs an armed level, and uses it up.
func (c *Context) enter(isNext bool) level {
	for {
		s := c.state()
		if s.live() == 0 || isNext && s.armed() == 0 {
			return 0
		}
		next := s&^armedBits + oneLive
		if s&split == 0 {
			next = next.withDepth(s.depth() + 1)
		}
		switch changed := c.change(s, next); {
		case changed && s&split == 0:
			return next.depth()
		case changed:
			return lateLevel | level(c.job.lateCalls.Add(1))
		}
	}
}

// returned is called when the handler at a level has, and returns the state after that.
func (c *Context) returned(at level) state {
	for {
		s := c.state()
		next := s
		if s.armed() == at {
			next &^= armedBits
		}
		if s.depth() > at {
			next = next.withDepth(at) | split
		}
		if next == s || c.change(s, next) {
			return next
		}
	}
}

// exit undoes enter, or with level 0 hold.
func (c *Context) exit(at level) {
	j := c.job
	for {
		s := c.state()
		next := s - oneLive
		if at != 0 && s.depth() == at {
			next = next.withDepth(at - 1)
		}
		if c.change(s, next) {
			if next.live() == 0 {
				close(j.lastOut)
			}
			return
		}
	}
}

// hold keeps the job and its bytes until exit. It reports false if the handlers have all returned.
func (c *Context) hold() bool {
	for s := c.state(); s.live() > 0; s = c.state() {
		if c.change(s, s+oneLive) {
			return true
		}
	}
	return false
}

// end is exit for the first level. It waits for calls that are still live on other
// goroutines, adds final to the state, and reports whether the job can be used again.
func (c *Context) end(final state) (reusable bool) {
	if s := c.state(); s.live() == 1 && c.change(s, (s-oneLive)|final) {
		return s&(pinned|split) == 0
	}
	j := c.job
	j.lastOut = make(chan struct{})
	c.exit(1)
	if c.state().live() > 0 {
		j.run.Detach() // their caller has given them up
	}
	<-j.lastOut
	c.origin().shared.Or(uint64(final))
	return false
}
