package engine

import (
	"time"

	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/transport/ws/frame"
	"github.com/pollmux/pollmux/netpoll"
)

const (
	// framesPerTurn keeps a flood from holding the worker.
	framesPerTurn = 256
	// maxProbe bounds a message before the upgrade is complete.
	maxProbe = 64
)

var (
	probeAnswer = appendText(nil, "3probe")

	errMessageTimeout = &protocol.Ending{Code: protocol.PolicyViolation, Reason: "a message was started and not finished in time"}
	// ErrShortOfMemory ends a session that holds more than its share.
	ErrShortOfMemory = &protocol.Ending{Code: protocol.TryAgainLater, Reason: "the server is short of memory for messages"}
)

// webSocket is the netpoll.Handler of a session's WebSocket. It belongs to the loop.
type webSocket struct {
	session  *Session
	greeting *[]byte // the 101 and what follows it, until it is sent
	parser   frame.Parser
	held     int // bytes of input that the group has been told of
	state    socketState
	base64   bool // the client asked for no binary frames
}

// socketState only moves forward.
type socketState uint8

const (
	probing  socketState = iota // the session still polls
	carrying                    // the session
	ignoring                    // after a fault or a close, nothing is parsed
	released
)

// Group implements exec.Member.
func (w *webSocket) Group() *exec.Group { return w.session.Group() }

// OnReady implements netpoll.Handler.
func (w *webSocket) OnReady(t *netpoll.Turn) {
	s := w.session
	if w.greeting != nil {
		w.greet(t.Conn())
	}
	paused := w.read(t)
	switch {
	case w.state == released:
	case w.state == probing:
		if t.Err() != nil {
			w.failProbe(t.Conn())
		}
	case t.Closed() && !paused:
		w.state = released
		w.parser.Discard()
		w.account(0)
		s.release()
	case t.Err() != nil && !paused:
		s.leave(protocol.Lost)
		t.Conn().Close()
	default:
		w.account(w.parser.Held() + len(t.Data()))
		s.receiver.Moved()
	}
}

func (w *webSocket) greet(conn *netpoll.Conn) {
	_ = conn.Send(nil, *w.greeting) // a failure comes back as a close
	w.greeting = nil
	if w.state == carrying {
		w.session.base64 = w.base64
		w.session.net.Store(conn)
	} else if !w.session.beginUpgrade(conn, w.base64) {
		w.failProbe(conn)
	}
}

// read reports whether it has left input for later. A client that has hung up can send no
// more, and is read to its end.
func (w *webSocket) read(t *netpoll.Turn) (paused bool) {
	for frames := 0; len(t.Data()) > 0; frames++ {
		switch {
		case w.state >= ignoring:
			t.Consume(len(t.Data()))
		case frames == framesPerTurn:
			t.Conn().Wake()
			return true
		case w.state == carrying && w.session.receiver.Full() && !t.HungUp():
			return true
		default:
			w.readFrame(t)
		}
	}
	return false
}

func (w *webSocket) readFrame(t *netpoll.Turn) {
	s, conn, limit := w.session, t.Conn(), maxProbe
	if w.state == carrying {
		limit = s.server.MaxPayload
	}
	var m frame.Message
	n, end := w.parser.Next(&m, t.Data(), limit)
	t.Consume(n)
	defer m.Buffer.Release()
	switch {
	case end != nil:
	case m.Op == 0, m.Op == frame.Pong:
	case m.Op == frame.Ping:
		var header [frame.MaxHeader]byte
		_ = conn.Send(frame.AppendHeader(header[:0], frame.Pong, len(m.Payload), false), m.Payload) // a full queue drops it
	case m.Op == frame.Close:
		code, reason, fault := frame.ParseClose(m.Payload)
		if end = fault; fault == nil {
			end = &protocol.Ending{Code: code, Reason: reason, ByClient: true}
		}
	case w.state == probing:
		end = w.probe(conn, &m)
	default:
		end = s.receive(protocol.Type(m.Op), m.Payload)
	}
	if end != nil {
		w.endInput(conn, end)
	}
}

func (w *webSocket) endInput(conn *netpoll.Conn, end *protocol.Ending) {
	if w.state == probing {
		w.failProbe(conn)
		return
	}
	w.state = ignoring
	w.parser.Discard()
	if !end.ByClient {
		w.session.End(end)
		return
	}
	sendClose(conn, end)
	conn.Close()
	w.session.leave(end)
}

// sendClose does nothing the second time.
func sendClose(conn *netpoll.Conn, end *protocol.Ending) {
	conn.CloseWrite(frame.AppendClose(nil, end.Code, end.Reason))
}

func (w *webSocket) probe(conn *netpoll.Conn, m *frame.Message) *protocol.Ending {
	switch isText := m.Op == frame.Text; {
	case isText && string(m.Payload) == "2probe" && conn.Send(nil, probeAnswer) == nil:
		w.session.probed(conn)
	case isText && string(m.Payload) == string(packetUpgrade) && w.session.completeUpgrade(conn):
		w.state = carrying
	default:
		return errBadPacket
	}
	return nil
}

// failProbe closes only the WebSocket. It sends no Close frame, which the Python client
// would try to read as a packet.
func (w *webSocket) failProbe(conn *netpoll.Conn) {
	w.state = released
	w.parser.Discard()
	w.session.cancelUpgrade(conn)
	conn.Close()
}

func (w *webSocket) account(held int) {
	if held == 0 && w.held == 0 {
		return
	}
	if w.session.Group().Account(w.held, held) {
		w.session.Abort(ErrShortOfMemory)
	}
	w.held = held
}

// OnDue implements netpoll.DueTicker. The polling side times a probe.
func (w *webSocket) OnDue(time.Time) (wait time.Duration) {
	if w.state == probing || w.state == released || w.greeting != nil {
		return netpoll.Never
	}
	s, now := w.session, exec.Now()
	wait = s.tick(now)
	if w.state != carrying || !w.parser.Unfinished() {
		return wait
	}
	if w.parser.Age(now, s.receiver.Full()) >= s.server.home.Settings().MessageTimeout {
		w.endInput(s.net.Load(), errMessageTimeout)
	}
	return 0
}
