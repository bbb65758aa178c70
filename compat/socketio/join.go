package socketio

import (
	"cmp"
	stdjson "encoding/json"
	"fmt"
	"slices"

	"github.com/pollmux/pollmux/compat/socketio/internal/engine"
	"github.com/pollmux/pollmux/compat/socketio/internal/packet"
	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/protocol"
)

// This file is how a socket begins and ends.

const (
	// maxSockets bounds those of a session, with those that are still closing.
	maxSockets = 64
	// maxAuth bounds what a socket keeps for its life.
	maxAuth = 64 << 10
)

var (
	errJoinedTwice = fault("the client has joined the namespace already")
	errTooSlow     = &protocol.Ending{Code: protocol.TryAgainLater, Reason: "too slow to read"}
	leftByClient   = &protocol.Ending{Code: protocol.NormalClosure, ByClient: true}
)

// join acts on a CONNECT. It needs mu.
func (l *link) join(name, auth []byte) *protocol.Ending {
	ns := (*l.server.namespaces.Load())[string(name)]
	switch {
	case ns == nil:
		return l.refuse(framingOf(string(name)), &protocol.Error{Message: "Invalid namespace"})
	case l.find(name) != nil:
		return errJoinedTwice
	case len(l.sockets) >= maxSockets:
		return l.refuse(ns.framing, &protocol.Error{Code: protocol.CodeBusy, Message: fmt.Sprintf("a session may be in at most %d namespaces", maxSockets)})
	case len(auth) > maxAuth:
		return l.refuse(ns.framing, &protocol.Error{Code: protocol.CodeBadData, Message: fmt.Sprintf("auth may have at most %d bytes", maxAuth)})
	}
	if len(l.sockets) == 0 {
		l.session.Group().Lend()
	}
	s := &socket{link: l, namespace: ns}
	if len(auth) > len("{}") {
		s.auth = new(string(auth))
	}
	l.sockets = append(l.sockets, s)
	if err := s.open(); err != nil {
		l.remove(s)
		return &protocol.Ending{Code: protocol.TryAgainLater, Reason: err.Error()}
	}
	return nil
}

func (s *socket) open() error {
	home := s.namespace.home
	group, err := home.Admit()
	if err != nil {
		return err
	}
	_, conn, app := home.Prepare(&s.core, nil, &dispatch.Opening{Codec: s.namespace.encoding, Facts: s.link.facts})
	conn.KeepOrder()
	s.net, err = group.Open(conn, app, s, nil, s.link.session.AddBeside)
	return err
}

// remove needs mu.
func (l *link) remove(s *socket) {
	l.sockets = slices.DeleteFunc(l.sockets, func(other *socket) bool { return other == s })
	if l.session.Group().Stopping() {
		l.session.Resume() // Moved may end it now
	}
	switch {
	case len(l.sockets) > 0:
	case l.end != nil:
		l.session.Close(l.end)
	default:
		l.session.Group().Reclaim()
	}
}

// tell sends a packet of the library's own, ahead of senders that wait for room. If even that
// does not fit, it returns how the session must end.
func (l *link) tell(to protocol.Framing, t packet.Type, data []byte) *protocol.Ending {
	frames := to.AppendFrame(nil, protocol.Text, append([]byte{byte(t)}, data...))
	if l.session.Send(frames) != nil && l.session.Offer(frames) != nil {
		return errTooSlow
	}
	return nil
}

func (l *link) refuse(to protocol.Framing, why *protocol.Error) *protocol.Ending {
	type details struct {
		Code   string              `json:"code"`
		Fields []map[string]string `json:"fields,omitempty"`
	}
	data, _ := stdjson.Marshal(struct { // strings always encode
		Message string  `json:"message"`
		Data    details `json:"data,omitzero"`
	}{why.Message, details{why.Code, fieldList(why.Fields)}})
	return l.tell(to, packet.ConnectError, data)
}

// welcome answers the CONNECT, unless that has been done. It needs mu.
func (s *socket) welcome() {
	if s.state() != joining {
		return
	}
	s.become(joined)
	s.link.connectBy = 0
	if s.link.tell(s.namespace.framing, packet.Connect, []byte(`{"sid":"`+s.core.ID()+`"}`)) != nil {
		s.become(tooSlow)
		s.net.Abort()
	}
}

// Opened implements dispatch.Welcomer.
func (s *socket) Opened(refusal *protocol.Error) {
	s.link.mu.Lock()
	defer s.link.mu.Unlock()
	switch {
	case s.state() != joining, refusal == nil && s.core.Conn().Closed():
	case refusal == nil:
		s.welcome()
	case s.link.refuse(s.namespace.framing, refusal) != nil:
		s.become(tooSlow)
	default:
		s.become(left)
		s.link.noteDismissed(s.namespace)
	}
}

// leave acts on the client's DISCONNECT. It needs mu.
func (s *socket) leave() {
	s.become(left)
	s.net.Wake()
}

// Close implements exec.Transport. After a DISCONNECT or a CONNECT_ERROR the client stays away,
// so one that should come back loses its session instead.
func (s *socket) Close(end *protocol.Ending) {
	if ofSession := s.close(end); ofSession != nil {
		s.link.session.End(ofSession)
	}
	s.net.Close()
}

func (s *socket) close(end *protocol.Ending) (ofSession *protocol.Ending) {
	l := s.link
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case s.state() >= left, end == l.end:
	case s.state() == tooSlow:
		ofSession = errTooSlow
	case engine.AsksBack(end):
		ofSession = end
	case s.state() == joined:
		ofSession = l.tell(s.namespace.framing, packet.Disconnect, nil)
	default:
		ofSession = l.refuse(s.namespace.framing, &protocol.Error{Message: cmp.Or(end.Reason, "Connection refused")})
	}
	if s.state() < left {
		l.noteDismissed(s.namespace)
	}
	for s.become(closed); len(s.inbox) > 0; {
		s.pop().Release()
	}
	l.remove(s)
	return ofSession
}
