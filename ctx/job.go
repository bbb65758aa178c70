package ctx

import (
	"bytes"
	"log/slog"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/internal/schedule"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// job is the part of a message that is needed only while its handlers run. A worker
// fills the same one in for its next message; see Context for how to reach it.
type job struct {
	run      wsconn.Run
	context  *Context // the first
	data     []byte
	payload  []byte // what Unmarshal decodes
	table    *table
	entry    *entry // the last that matched
	step     int32  // index of entry's next handler
	serial   uint32 // counts the connection's messages
	progress progress
	answers  *request // that it was found to answer when it arrived

	splitAt atomic.Uint32 // the level that returned while its Next still ran
	lastOut chan struct{} // closed when no call is live
}

// app gives a Socket the methods that wsconn calls, without exporting them.
type app Socket

func (a *app) Job(spare wsconn.Job, kind schedule.Kind, op frame.Op, payload []byte) (wsconn.Job, *wsconn.Run) {
	s := (*Socket)(a)
	if kind == schedule.CloseHook {
		s.leaveRooms()
	}
	st := s.stored()
	if st.session != nil && kind == schedule.OpenHook {
		return st.session, st.session.Run(&s.conn)
	}
	routes := s.endpoint.list(kind).Table()
	if st.session != nil || op == 0 && routes.Empty() {
		return nil, nil
	}

	j, reused := spare.(*job)
	if !reused {
		j = new(job)
	}
	if s.endpoint.behaviour.Velaros {
		payload = bytes.Clone(payload)
	}
	j.data, j.payload, j.table, j.entry, j.progress = payload, payload, routes, nil, 0
	initial := state(op) | oneLive | 1<<armedShift
	switch kind {
	case schedule.Answer:
		j.answers, st.answered = st.answered, nil
	case schedule.CloseHook:
		initial |= closeHook
	}
	j.context = s.newContext(j, initial)
	return j, &j.run
}

func (a *app) Flush() { a.member.CatchUp() }

func (a *app) Lost(messages int) {
	a.endpoint.log.Log(slog.LevelError, "pollmux: messages were dropped: their connection closed, and a handler before them did not return",
		slog.Int("messages", messages), slog.String("remote", (*Socket)(a).RemoteAddr()))
}

// newContext makes one allocation.
func (s *Socket) newContext(j *job, initial state) (c *Context) {
	op := uint32(initial & typeBits)
	if enc := s.encoding.Load(); enc == nil {
		c = new(Context)
	} else {
		all := new(struct {
			context Context
			details details
		})
		c = &all.context
		c.details.Store(&all.details)
		if op == 0 {
			all.details.encoding = enc
		}
	}
	s.messages++
	c.socket, c.job, j.serial = s, j, s.messages
	c.shared.Store(uint64(initial))
	if op != 0 && s.lastType.Load() != op {
		s.lastType.Store(op)
	}
	return c
}

func (j *job) Do() (reusable bool) {
	defer func() { reusable = j.finish() }() // also after runtime.Goexit
	j.context.callNext(1, nil)
	return
}

func (j *job) finish() (reusable bool) {
	c := j.context
	e := c.socket.endpoint
	if c.Error != nil || c.ErrorStack != "" || c.ranOutUnbound() {
		if c.Error != nil && !e.behaviour.Velaros && j.run.Kind() == schedule.OpenHook {
			c.refuseClient()
		}
		c.report()
	}
	if e.behaviour.Velaros {
		c.end(0)
	} else {
		reusable = c.end(freed)
	}
	if c.has(failed) {
		e.countFailing(-1)
	}
	if reusable {
		j.context, j.data, j.payload, j.answers = nil, nil, nil, nil
	}
	return reusable
}

// standalone returns a Context that belongs to no loop and owns its bytes.
func standalone(s *Socket, d *details, data, payload []byte) *Context {
	c := &Context{socket: s, job: &job{data: data, payload: payload}}
	c.details.Store(d)
	c.shared.Store(uint64(state(MessageText) | oneLive))
	c.arm(1)
	return c
}
