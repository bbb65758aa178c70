package ws

import (
	"time"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/transport/ws/frame"
	"github.com/pollmux/pollmux/netpoll"
)

var (
	pingFrame         = frame.AppendHeader(nil, frame.Ping, 0, false)
	errMessageTimeout = &frame.Fault{Code: protocol.PolicyViolation, Reason: "a message was started and not finished in time"}
)

// Tick keeps the heartbeat and the message timeout.
func (w *Conn) Tick(now time.Duration) (wait time.Duration) {
	if w.conn.Closed() {
		w.parser.Discard()
		return netpoll.Never
	}
	wait = w.checkHeartbeat(now)
	if !w.parser.Unfinished() || w.input != parsing {
		return wait
	}
	if w.parser.Age(now, w.conn.Paused()) >= w.conn.MessageTimeout {
		w.endInput(ignoring, errMessageTimeout)
		w.conn.Net().Wake()
	}
	return 0
}

func (w *Conn) checkHeartbeat(now time.Duration) (wait time.Duration) {
	socket, interval := w.conn.Net(), w.conn.PingInterval
	if interval == 0 {
		return netpoll.Never
	}
	// A pong cannot arrive while we do not read.
	if w.heard || w.pinged && w.conn.Paused() {
		w.since, w.heard, w.pinged = now, false, false
	}
	switch silence := now - w.since; {
	case !w.pinged && silence < interval:
		return interval - silence
	case !w.pinged:
		// A full queue refuses the ping, and is the write timeout's to judge.
		if socket.Send(nil, pingFrame) == nil {
			w.since, w.pinged = now, true
		}
	case socket.CatchingUp():
		w.since = now // the client has not come to the ping yet
	case silence >= w.conn.PingTimeout:
		socket.Abort()
	}
	return 0
}

// StillHere sends a Pong that nobody asked for, as RFC 6455 allows, to a client that uses pings.
func (w *Conn) StillHere() {
	if w.clientPings {
		w.pong(nil)
	}
}

// pong drops the frame if the queue is full. A client that reads nothing misses no
// pong, and the write timeout decides about it.
func (w *Conn) pong(payload []byte) {
	var header [frame.MaxHeader]byte
	_ = w.conn.Net().Send(frame.AppendHeader(header[:0], frame.Pong, len(payload), false), payload)
}
