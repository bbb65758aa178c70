package ctx

import (
	"bytes"

	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/internal/wsconn"
)

// app gives a Socket the methods that wsconn calls, without exporting them.
type app Socket

func (a *app) Job(spare wsconn.Job, kind wsconn.Kind, op frame.Op, payload []byte) (wsconn.Job, *wsconn.Run) {
	s := (*Socket)(a)
	if kind == wsconn.CloseJob {
		s.leaveRooms()
	}
	session := s.stored().session
	if session != nil && kind == wsconn.OpenJob {
		return session, &session.run
	}
	routes := s.endpoint.list(kind).Table()
	if session != nil || op == 0 && routes.Empty() {
		return nil, nil
	}

	f, reused := spare.(*flight)
	if !reused {
		f = new(flight)
	}
	if s.endpoint.behaviour.OwnData {
		payload = bytes.Clone(payload)
	}
	f.data, f.payload, f.table, f.entry, f.state = payload, payload, routes, nil, mayGoOn
	f.context = s.newContext(f, op)
	if s.conn.Closed() && (kind == wsconn.CloseJob || !s.conn.Rejected()) {
		f.state |= afterClose
	}
	return f, &f.run
}

func (a *app) Flush() { a.member.CatchUp() }

// newContext takes op 0 for a hook.
func (s *Socket) newContext(f *flight, op frame.Op) (c *Context) {
	if enc := s.encoding.Load(); enc == nil {
		c = new(Context)
	} else {
		both := new(struct { // a label is sure to be needed, so it shares the allocation
			Context
			label
		})
		c = &both.Context
		c.label.Store(&both.label)
		if op == 0 {
			both.encoding = enc
		}
	}
	s.messages++
	c.socket, c.flight, c.serial = s, f, s.messages
	c.shared.Store(uint32(op))
	if op != 0 && s.lastType.Load() != uint32(op) {
		s.lastType.Store(uint32(op))
	}
	return c
}

func (f *flight) Do() (reusable bool) {
	c := f.context
	c.next()
	if c.Error != nil || c.ErrorStack != "" || f.state&(ranOut|bound) == ranOut {
		c.report()
	}
	if c.socket.endpoint.behaviour.OwnData || !c.free() {
		return false
	}
	f.context, f.data, f.payload = nil, nil, nil
	return true
}
