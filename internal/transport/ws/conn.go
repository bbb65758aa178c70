// Package ws is the WebSocket transport: it reads and writes frames on a socket that
// has been upgraded, and keeps the heartbeat.
package ws

import (
	"net"
	"time"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/transport/ws/frame"
	"github.com/pollmux/pollmux/netpoll"
)

// Conn implements exec.Transport. It is small, because every idle connection has one.
// Apart from conn and the parser's fixed settings, it belongs to the loop.
type Conn struct {
	conn   *exec.Conn
	parser frame.Parser

	// Input only sets heard, and the next tick turns that into a time. So a timeout is
	// late by up to a tick, and never early.
	since  time.Duration // the last input or ping
	heard  bool          // input since the last tick
	pinged bool          // and not heard since

	input       inputState
	closeSent   bool
	clientPings bool
}

// inputState only moves forward.
type inputState uint8

const (
	parsing  inputState = iota
	ignoring            // after a fault, nothing can be parsed
	ended               // the client's Close frame or the end of its stream has come
)

// Handshake is what an accepted upgrade leaves for the connection.
type Handshake struct {
	Conn     net.Conn
	FD       int    // the socket, if Conn is nil
	Response []byte // the 101
	Early    []byte // frames that arrived with the request
	Deflate  bool
	Window   frame.Window
}

// Open starts conn, with w as its transport, in a place that group has admitted. Both
// must be zero. It returns why the connection is on the fallback, if it is.
func (w *Conn) Open(group *exec.Group, conn *exec.Conn, app exec.App, h *Handshake) (fallback, err error) {
	w.conn, w.parser.Deflate, w.parser.Window, w.heard = conn, h.Deflate, h.Window, true
	added, err := group.Open(conn, app, w, h.Response, h.Attach)
	if err != nil {
		return nil, err
	}
	return added.Fallback(), nil
}

// Read consumes at most one frame.
func (w *Conn) Read(t *netpoll.Turn, want exec.Want, next *protocol.Message) exec.Input {
	switch data := t.Data(); {
	case len(data) == 0:
		if w.input == ended || t.Err() == nil {
			return exec.Empty
		}
		w.endInput(ended, protocol.Lost)
	case w.input != parsing:
		w.heard = true
		t.Consume(len(data))
	case want == exec.Everything || want == exec.ControlOnly && w.parser.AtControl(data):
		return w.readFrame(t, data, next)
	case t.Closed():
		t.Consume(len(data)) // it failed, and its close must not wait
	default:
		return exec.Paused
	}
	return exec.Skipped
}

func (w *Conn) readFrame(t *netpoll.Turn, data []byte, next *protocol.Message) exec.Input {
	w.heard = true
	if w.conn.Closed() {
		w.parser.Discard()
	}
	var m frame.Message
	n, fault := w.parser.Next(&m, data, w.conn.MaxMessageSize)
	t.Consume(n)
	if fault == nil && m.Compressed {
		m, fault = frame.Inflate(m, w.conn.MaxMessageSize)
	}
	switch {
	case fault != nil:
		w.endInput(ignoring, fault)
	case m.Op.IsControl():
		w.control(&m)
		m.Buffer.Release()
	case m.Op != 0:
		next.Payload, next.Buffer, next.Type = m.Payload, m.Buffer, protocol.Type(m.Op)
		return exec.Received
	}
	return exec.Skipped
}

func (w *Conn) control(m *frame.Message) {
	switch m.Op {
	case frame.Ping:
		w.clientPings = true
		w.pong(m.Payload)
	case frame.Close:
		if code, reason, fault := frame.ParseClose(m.Payload); fault != nil {
			w.endInput(ignoring, fault)
		} else {
			w.endInput(ended, &protocol.Ending{Code: code, Reason: reason, ByClient: true})
		}
	}
}

func (w *Conn) endInput(state inputState, e *protocol.Ending) {
	w.parser.Discard()
	w.conn.EndInput(e)
	w.input = max(w.input, state)
	w.closeIfBothEnded()
}

// Held implements exec.Transport.
func (w *Conn) Held(t *netpoll.Turn) int { return w.parser.Held() + len(t.Data()) }

// Close sends the Close frame. The socket closes when the client has answered.
func (w *Conn) Close(end *protocol.Ending) {
	w.closeSent = true
	w.parser.Discard()
	if end == protocol.Lost {
		w.conn.Net().Close()
		return
	}
	last := buffer.Get(frame.MaxClose)
	w.conn.Net().CloseWrite(frame.AppendClose(last.B, end.Code, end.Reason))
	last.Release()
	w.closeIfBothEnded()
}

func (w *Conn) closeIfBothEnded() {
	if w.closeSent && w.input == ended {
		w.conn.Net().Close()
	}
}

// Write compresses the message if that was agreed, and is worth it.
func (w *Conn) Write(t protocol.Type, payload []byte) error {
	var header [frame.MaxHeader]byte
	if w.parser.Deflate {
		if packed := w.parser.Window.Deflate(payload); packed != nil {
			err := w.conn.Net().Send(frame.AppendHeader(header[:0], frame.Op(t), len(packed.B), true), packed.B)
			packed.Release()
			return err
		}
	}
	return w.conn.Net().Send(frame.AppendHeader(header[:0], frame.Op(t), len(payload), false), payload)
}

// Offer implements exec.Transport.
func (w *Conn) Offer(frames []byte) error { return w.conn.Net().Offer(frames) }

// Queued implements exec.Transport.
func (w *Conn) Queued() int { return w.conn.Net().Queued() }

// Framing compresses for a client that can take frames which were compressed for others.
func (w *Conn) Framing() protocol.Framing {
	return frame.Framing{Compress: w.parser.Deflate && w.parser.Window.Full()}
}
