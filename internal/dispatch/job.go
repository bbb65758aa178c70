package dispatch

import (
	"bytes"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/protocol"
)

// job is the part of a message that is needed only while its handlers run. A worker
// fills the same one in for its next message; see Context for how to reach it.
type job struct {
	run      exec.Run
	context  *Context // the first
	data     []byte
	payload  []byte // what Unmarshal decodes
	table    *table
	entry    *entry // the last that matched
	step     int32  // index of entry's next handler
	serial   uint32 // counts the connection's messages
	progress progress
	answers  *request // that it was found to answer when it arrived

	mu        sync.Mutex    // guards the details of forked messages, of earlier ones too
	lateCalls atomic.Uint32 // handlers that began after a split
	lastOut   chan struct{} // closed when no call is live
}

// app gives a Socket the methods that package exec calls, without exporting them.
type app Socket

func (a *app) Job(spare exec.Job, kind schedule.Kind, t protocol.Type, payload []byte) (exec.Job, *exec.Run) {
	s := (*Socket)(a)
	st := s.stored()
	if st.session != nil && kind == schedule.OpenHook {
		return st.session, st.session.Run()
	}
	routes := s.endpoint.list(kind).Table()
	if !a.HasHooks() || t == 0 && routes.Empty() {
		if kind == schedule.OpenHook {
			s.opened(nil)
		}
		return nil, nil
	}

	j, reused := spare.(*job)
	if !reused {
		j = new(job)
	}
	if s.endpoint.behaviour.DataOutlivesHandler {
		payload = bytes.Clone(payload)
	}
	j.data, j.payload, j.table, j.entry, j.progress = payload, payload, routes, nil, 0
	initial := state(t) | entered
	switch kind {
	case schedule.Answer:
		j.answers, st.answered = st.answered, nil
	case schedule.CloseHook:
		initial |= closeHook
	}
	j.context = s.newContext(j, initial)
	return j, &j.run
}

func (a *app) HasHooks() bool { return !a.noHandlers }

func (a *app) Flush() { a.member.CatchUp() }

func (a *app) Closed() {
	a.member.CatchUp()
	a.endpoint.hub.Remove(&a.member)
}

func (a *app) Lost(messages int) {
	a.endpoint.log.Log(slog.LevelError, "pollmux: messages were dropped: their connection closed, and a handler before them did not return",
		slog.Int("messages", messages), slog.String("remote", (*Socket)(a).RemoteAddr()))
}

// newContext makes one allocation.
func (s *Socket) newContext(j *job, initial state) (c *Context) {
	t := uint32(initial & typeBits)
	if enc := s.encoding.Load(); enc == nil {
		c = new(Context)
	} else {
		all := new(struct {
			context Context
			details details
		})
		c = &all.context
		c.details.Store(&all.details)
		if t == 0 {
			all.details.encoding = enc
		}
	}
	s.messages++
	c.socket, c.job, j.serial = s, j, s.messages
	c.shared.Store(uint64(initial))
	if t != 0 && s.lastType.Load() != t {
		s.lastType.Store(t)
	}
	return c
}

func (j *job) Do() (reusable bool) { return j.context.callNext(1, nil) }

func (j *job) finish() (reusable bool) {
	c := j.context
	e := c.socket.endpoint
	switch {
	case j.run.Kind() != schedule.OpenHook:
	case c.Error != nil && !e.behaviour.OpenErrorsIgnored:
		c.refuseClient()
	default:
		c.socket.opened(nil)
	}
	if c.Error != nil || c.ErrorStack != "" || c.ranOutUnbound() {
		c.report()
	} else if c.Type() == 0 {
		c.checkHooks()
	}
	if e.behaviour.DataOutlivesHandler {
		c.end(0)
	} else {
		reusable = c.end(freed)
	}
	if c.has(failed) {
		c.socket.stored().failing.Add(-1)
	}
	if reusable {
		j.context, j.data, j.payload, j.answers = nil, nil, nil, nil
	}
	return reusable
}

// standalone returns a Context that belongs to no loop and owns its bytes.
func standalone(s *Socket, id identity, data, payload []byte) *Context {
	c := &Context{socket: s, job: &job{data: data, payload: payload}}
	c.details.Store(&details{identity: id})
	c.shared.Store(uint64(state(protocol.Text) | entered))
	return c
}
