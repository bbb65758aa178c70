package ctx

import "github.com/pollmux/pollmux/internal/wsconn"

// state is what any goroutine may read or change: the MessageType, some facts, and
// two numbers that let Next be called from another goroutine.
//
// Each handler runs at a level: the number of calls in the chain that were live
// when it began. At most one level is armed, which allows one call of Next.
type state uint64

const (
	typeBits    state = 3
	sent        state = 2 << iota // since Error was last nil
	replied                       // the client has its answer
	numericID                     // the client sent the id as a number
	failed                        // a handler has returned with Error set
	badEnvelope                   // the codec set Error
	streamed                      // the client waits for the end of a stream
	closeHook                     // it is no message, but the close hooks
	split                         // a handler has returned while its Next still runs
	pinned                        // the job stays this message's
	freed                         // the job and the borrowed bytes are gone
	derived                       // NextWith made this Context, and the rest of the state is its origin's

	liveShift        = 16
	armedShift       = 40
	oneLive    state = 1 << liveShift
	armedBits  state = 1<<64 - 1<<armedShift
)

// level counts from 1.
type level uint32

func (s state) live() level  { return level((s &^ armedBits) >> liveShift) }
func (s state) armed() level { return level(s >> armedShift) }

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
func (c *Context) clear(s state)    { c.origin().shared.And(^uint64(s)) }
func (c *Context) change(from, to state) bool {
	return c.origin().shared.CompareAndSwap(uint64(from), uint64(to))
}

// mark sets a bit, and returns the state before.
func (c *Context) mark(s state) state {
	if before := c.state(); before&s != 0 {
		return before
	}
	return state(c.origin().shared.Or(uint64(s)))
}

// frameType is 0 in hooks.
func (c *Context) frameType() MessageType { return MessageType(c.state() & typeBits) }

// pin returns the job for good, or nil if it is too late.
func (c *Context) pin() *job {
	if c.mark(pinned)&freed != 0 {
		return nil
	}
	return c.job
}

// run is pin for the job's Run. Too late, it returns one that does nothing.
func (c *Context) run() *wsconn.Run {
	if j := c.pin(); j != nil {
		return &j.run
	}
	return &noRun
}

var noRun wsconn.Run

// arm allows one call of Next. A message starts with its first level armed.
func (c *Context) arm(at level) {
	if c.state().armed() != at {
		c.origin().shared.Or(uint64(at) << armedShift)
	}
}

// enter makes a call live, and returns its level, or 0 if it may not go on. A call
// of Next needs an armed level, and uses it up.
func (c *Context) enter(isNext bool) level {
	for {
		s := c.state()
		if s.live() == 0 || isNext && s.armed() == 0 {
			return 0
		}
		if next := s&^armedBits + oneLive; c.change(s, next) {
			return next.live()
		}
	}
}

// disarm is called when the handler at a level has returned. It reports whether
// the chain is split.
func (c *Context) disarm(at level) bool {
	for {
		s := c.state()
		next := s
		if s.armed() == at {
			next &^= armedBits
		}
		if s&split == 0 && s.live() > at {
			c.job.splitAt.Store(uint32(at))
			next |= split
		}
		if next == s || c.change(s, next) {
			return next&split != 0
		}
	}
}

// exit undoes enter.
func (c *Context) exit() {
	j := c.job
	after := state(c.origin().shared.Add(^uint64(oneLive - 1)))
	if after.live() == 0 {
		close(j.lastOut)
	}
}

// end is exit for the first level. It waits for calls that are still live on other
// goroutines, adds final to the state, and reports whether the job can be used again.
func (c *Context) end(final state) (reusable bool) {
	if s := c.state(); s.live() == 1 && c.change(s, (s-oneLive)|final) {
		return s&(pinned|split) == 0
	}
	j := c.job
	j.lastOut = make(chan struct{})
	c.exit()
	if c.state().live() > 0 {
		j.run.Detach() // their caller has given them up
	}
	<-j.lastOut
	c.origin().shared.Or(uint64(final))
	return false
}
