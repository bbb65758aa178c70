package socketio

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/compat/socketio/internal/engine"
	"github.com/pollmux/pollmux/compat/socketio/internal/packet"
	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/handshake"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

// maxUnread is how much input waits for the sockets before the client does.
const maxUnread = 64 << 10

var (
	errNotJoined      = fault("a packet came for a namespace that the client has not joined")
	errTextForBinary  = fault("text came while attachments were owed")
	errStrayBinary    = fault("a binary message came while no attachment was owed")
	errTooBig         = &protocol.Ending{Code: protocol.TooBig, Reason: "message is larger than the limit"}
	errConnectTimeout = &protocol.Ending{Code: protocol.PolicyViolation, Reason: "no namespace was joined in time"}
	errMessageTimeout = &protocol.Ending{Code: protocol.PolicyViolation, Reason: "a message was started and not finished in time"}
	errShutdown       = &protocol.Ending{Code: protocol.GoingAway, Reason: exec.ErrShuttingDown.Error()}
)

func fault(reason string) *protocol.Ending {
	return &protocol.Ending{Code: protocol.ProtocolError, Reason: reason}
}

// link is the engine.Receiver of one session, and shares it among the sockets of the namespaces
// that the client has joined. Every idle client pays for its size.
type link struct {
	session engine.Session
	// Fixed.
	server *Server
	facts  handshake.Facts

	unread atomic.Int64 // bytes in the sockets' inboxes; changes under mu

	mu        sync.Mutex       // guards the rest, and the sockets; comes before the session's lock
	sockets   []*socket        // until each has been closed
	connectBy time.Duration    // or 0 once a namespace has accepted the client
	end       *protocol.Ending // set when no more input comes
	partial   *partial         // nil unless attachments are owed
	dismissed *[]*namespace    // that the server has put the client out of; nil for none
}

// partial is a packet that waits for its attachments.
type partial struct {
	packet.Packet
	attachments [][]byte
	size, limit int
	since       time.Duration
}

func (io *Server) accept(facts handshake.Facts) (*engine.Session, engine.Receiver) {
	l := &link{server: io, facts: facts, connectBy: exec.Now() + io.connectTimeout}
	return &l.session, l
}

// Receive implements engine.Receiver.
func (l *link) Receive(t protocol.Type, message []byte) *protocol.Ending {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.end != nil:
		return nil
	case t == protocol.Binary && l.partial == nil:
		return errStrayBinary
	case t == protocol.Binary:
		return l.attach(message)
	case l.partial != nil:
		return errTextForBinary
	}
	p, err := packet.Parse(message)
	switch {
	case err != nil:
		return fault(fmt.Sprintf("invalid packet: %v", err))
	case p.Type == packet.Connect:
		return l.join(p.Namespace, p.Data)
	}
	s, ns := l.find(p.Namespace), (*namespace)(nil)
	if s != nil {
		ns = s.namespace
	} else if ns = l.findDismissed(p.Namespace); ns == nil {
		return errNotJoined
	}
	limit := max(ns.home.Settings().MaxMessageSize, l.server.maxPayload)
	switch {
	case len(message) > limit:
		return errTooBig
	case p.Attachments > 0:
		p.Namespace, p.ID, p.Data = bytes.Clone(p.Namespace), bytes.Clone(p.ID), bytes.Clone(p.Data)
		l.partial = &partial{Packet: p, limit: limit, since: exec.Now()}
		l.session.Resume() // for a tick
		return l.hold(len(message))
	case s == nil: // it crossed the server's DISCONNECT
	case p.Type == packet.Disconnect:
		s.leave()
	default:
		m := startMessage(&p, len(p.Data))
		m.B = append(m.B, p.Data...)
		s.deliver(m)
	}
	return nil
}

// startMessage begins what the codec reads: answerMark for an ack, the id, and then the array.
func startMessage(p *packet.Packet, size int) *buffer.Buffer {
	m := buffer.Get(1 + len(p.ID) + size)
	if p.Type == packet.Ack {
		m.B = append(m.B, answerMark)
	}
	m.B = append(m.B, p.ID...)
	return m
}

// The methods up to Full need mu.

// find returns the socket that takes a namespace's packets, or nil.
func (l *link) find(name []byte) *socket {
	for _, s := range l.sockets {
		if s.state() < left && s.namespace.name == string(name) {
			return s
		}
	}
	return nil
}

func (l *link) findDismissed(name []byte) *namespace {
	if ns := (*l.server.namespaces.Load())[string(name)]; l.dismissed != nil && slices.Contains(*l.dismissed, ns) {
		return ns
	}
	return nil
}

func (l *link) noteDismissed(ns *namespace) {
	if l.dismissed == nil {
		l.dismissed = new([]*namespace)
	}
	if !slices.Contains(*l.dismissed, ns) {
		*l.dismissed = append(*l.dismissed, ns)
	}
}

// hold counts more bytes of the partial packet.
func (l *link) hold(more int) *protocol.Ending {
	p := l.partial
	p.size += more
	switch tooMuch := l.session.Group().Account(p.size-more, p.size); {
	case p.size > p.limit:
		return errTooBig
	case tooMuch:
		return engine.ErrShortOfMemory
	}
	return nil
}

func (l *link) dropPartial() {
	if l.partial != nil {
		l.session.Group().Account(l.partial.size, 0)
		l.partial = nil
	}
}

func (l *link) attach(attachment []byte) *protocol.Ending {
	p := l.partial
	if end := l.hold(len(attachment)); end != nil {
		return end
	}
	if len(p.attachments)+1 < p.Attachments {
		p.attachments = append(p.attachments, bytes.Clone(attachment))
		return nil
	}
	l.dropPartial()
	m := startMessage(&p.Packet, p.size*4/3+p.Attachments*len(attachmentMarkInJSON))
	filled, err := packet.AppendFilled(m.B, p.Data, append(p.attachments, attachment), attachmentMarkInJSON)
	if err != nil {
		return fault(fmt.Sprintf("invalid packet: %v", err))
	}
	if s := l.find(p.Namespace); s != nil {
		m.B = filled
		s.deliver(m)
	}
	return nil
}

// Full implements engine.Receiver.
func (l *link) Full() bool { return l.unread.Load() >= maxUnread }

// Moved implements engine.Receiver. At a shutdown, a socket of the session's own router has its
// grace and then ends the session. Without one, that is done here.
func (l *link) Moved() {
	stop := l.session.Group().Stopping()
	l.mu.Lock()
	for _, s := range l.sockets {
		s.net.Wake()
		stop = stop && (s.state() >= left || s.namespace.home.Group() != l.session.Group())
	}
	l.mu.Unlock()
	if stop {
		l.session.End(errShutdown)
	}
}

// Tick implements engine.Receiver.
func (l *link) Tick(now time.Duration) (wait time.Duration) {
	var end *protocol.Ending
	l.mu.Lock()
	switch {
	case l.end != nil:
		wait = netpoll.Never
	case l.connectBy != 0:
		wait, end = l.connectBy-now, errConnectTimeout
	case l.partial != nil:
		if l.Full() {
			l.partial.since = now
		}
		limit := (*l.server.namespaces.Load())["/"].home.Settings().MessageTimeout
		wait, end = l.partial.since+limit-now, errMessageTimeout
	default:
		wait = netpoll.Never
	}
	l.mu.Unlock()
	if wait <= 0 {
		l.session.End(end)
	}
	return max(wait, 0)
}

// End implements engine.Receiver. Each socket handles the messages that it has, and closes.
func (l *link) End(end *protocol.Ending) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.end = end
	l.dropPartial()
	for _, s := range l.sockets {
		s.net.Wake()
	}
	if len(l.sockets) == 0 {
		l.session.Close(end)
	} else {
		l.session.Group().Reclaim() // the session may give up its place before they close
	}
}
