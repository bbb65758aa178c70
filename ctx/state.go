package ctx

import (
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/pattern"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// message is what the Contexts of one message share. It is never used again, so a
// Context can be kept. Its job is recycled, perhaps for another client, and may be
// reached in three ways only:
//
//   - from within the chain, by a call that counts as live;
//   - through pin, which keeps the job from being used again;
//   - to read the borrowed bytes, if they are not yet freed.
type message struct {
	job     *job
	details atomic.Pointer[details]
	shared  atomic.Uint64 // a state
	serial  uint32        // counts the connection's messages
}

// details is what handlers and codecs have said about a message. Raw messages
// usually have none.
type details struct {
	path, id string
	encoding *encoding
	match    *pattern.Pattern // of the route that matched last
	bound    *pattern.Pattern // of the Bind that matched last
	rare     *rareDetails
}

type rareDetails struct {
	matched  *string // the path that match matched, if that has been changed since
	values   map[string]any
	badData  error  // the last that Unmarshal returned
	badEvent string // what is wrong with the event of a message that has no path
}

var (
	noDetails     details
	noRareDetails rareDetails
)

// read returns the details for reading, from any goroutine.
func (c *Context) read() *details {
	if c.message != nil {
		if d := c.details.Load(); d != nil {
			return d
		}
	}
	return &noDetails
}

// edit returns the details for a handler to change. A zero Context can have some too.
func (c *Context) edit() *details {
	if c.message == nil {
		c.message = new(message)
	}
	d := c.details.Load()
	if d == nil {
		d = new(details)
		c.details.Store(d)
	}
	return d
}

func (d *details) readRare() *rareDetails {
	if d.rare == nil {
		return &noRareDetails
	}
	return d.rare
}

func (d *details) editRare() *rareDetails {
	if d.rare == nil {
		d.rare = new(rareDetails)
	}
	return d.rare
}

func (d *details) setPath(path string) {
	if d.match != nil && d.readRare().matched == nil {
		d.editRare().matched = new(d.path)
	}
	d.path = path
}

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

	liveShift        = 16
	armedShift       = 40
	oneLive    state = 1 << liveShift
	armedBits  state = 1<<64 - 1<<armedShift
)

// level counts from 1.
type level uint32

func (s state) live() level  { return level((s &^ armedBits) >> liveShift) }
func (s state) armed() level { return level(s >> armedShift) }

func (m *message) state() state     { return state(m.shared.Load()) }
func (m *message) has(s state) bool { return m.state()&s != 0 }
func (m *message) clear(s state)    { m.shared.And(^uint64(s)) }
func (m *message) change(from, to state) bool {
	return m.shared.CompareAndSwap(uint64(from), uint64(to))
}

// mark sets a bit, and returns the state before.
func (m *message) mark(s state) state {
	if before := m.state(); before&s != 0 {
		return before
	}
	return state(m.shared.Or(uint64(s)))
}

// frameType is 0 in hooks.
func (m *message) frameType() MessageType { return MessageType(m.state() & typeBits) }

// pin returns the job for good, or nil if it is too late.
func (m *message) pin() *job {
	if m.mark(pinned)&freed != 0 {
		return nil
	}
	return m.job
}

// run is pin for the job's Run. Too late, it returns one that does nothing.
func (m *message) run() *wsconn.Run {
	if j := m.pin(); j != nil {
		return &j.run
	}
	return &noRun
}

var noRun wsconn.Run

func (m *message) arm(at level) { m.shared.Or(uint64(at) << armedShift) }

// enter makes a call live, and returns its level, or 0 if it may not go on. A call
// of Next needs an armed level, and uses it up.
func (m *message) enter(isNext bool) level {
	for {
		s := m.state()
		if s.live() == 0 || isNext && s.armed() == 0 {
			return 0
		}
		if next := s&^armedBits + oneLive; m.change(s, next) {
			return next.live()
		}
	}
}

// disarm is called when the handler at a level has returned. It reports whether
// the chain is split.
func (m *message) disarm(at level) bool {
	for {
		s := m.state()
		next := s
		if s.armed() == at {
			next &^= armedBits
		}
		if s&split == 0 && s.live() > at {
			m.job.splitAt.Store(uint32(at))
			next |= split
		}
		if next == s || m.change(s, next) {
			return next&split != 0
		}
	}
}

// exit undoes enter.
func (m *message) exit() {
	if j := m.job; state(m.shared.Add(^uint64(oneLive-1))).live() == 0 {
		close(j.lastOut)
	}
}

// end is exit for the first level. It waits for calls that are still live on other
// goroutines, adds final to the state, and reports whether the job can be used again.
func (m *message) end(final state) (reusable bool) {
	if s := m.state(); s.live() == 1 && m.change(s, (s-oneLive)|final) {
		return s&(pinned|split) == 0
	}
	j := m.job
	j.lastOut = make(chan struct{})
	if m.exit(); m.state().live() > 0 {
		j.run.Detach() // their caller has given them up
	}
	<-j.lastOut
	m.shared.Or(uint64(final))
	return false
}
