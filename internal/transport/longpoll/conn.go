// Package longpoll is the HTTP transport: a connection whose client sends its messages in
// requests, and collects those of the server with requests that are held.
//
// Each side numbers its lines and keeps them until the other has counted them, so any
// request may be repeated.
package longpoll

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/transport/longpoll/wire"
	"github.com/pollmux/pollmux/internal/transport/memory"
	"github.com/pollmux/pollmux/internal/transport/session"
	"github.com/pollmux/pollmux/internal/transport/ws/frame"
)

const (
	// maxHold is less than proxies wait for an answer, which is often 30 or 60 s.
	maxHold = 20 * time.Second
	// sendHold is short, so that clients can tell a send that waits from one that was lost.
	sendHold = 2 * time.Second
	// defaultIdle is how long a session outlives its last request if there is no heartbeat.
	defaultIdle = 30 * time.Second
	// returnTime is how long a client has to come back after it dropped a poll, as a page
	// does that closes.
	returnTime = 5 * time.Second
	// pollBytes ends the filling of a poll's answer.
	pollBytes = 128 << 10
)

// The values of session.Request.Op. They pass between nodes.
const (
	opPoll   = 'r'
	opSend   = 's'
	opPing   = 'p'
	opEnd    = 'e'
	opTooBig = 'l' // a send whose body was refused
)

// pong is no message, but shares their queue.
const pong protocol.Type = 0xA

var errTooBig = &protocol.Ending{Code: protocol.TooBig, Reason: "message is larger than the limit"}

type framing struct{}

func (framing) AppendFrame(dst []byte, t protocol.Type, payload []byte) []byte {
	switch t {
	case protocol.Text:
		return wire.Append(dst, wire.Text, payload)
	case pong:
		return wire.Append(dst, wire.Pong, nil)
	}
	return wire.Append(dst, wire.Binary, payload)
}

// conn implements session.Session.
type conn struct {
	// Fixed once opened is closed.
	opened chan struct{}
	link   *memory.Conn // nil if it could not be opened
	table  *session.Table
	id     string
	hold   time.Duration

	polling  sync.Mutex  // held by the one poll; guards the next fields
	unacked  []byte      // lines that the client may not have yet
	acked    uint64      // how many came before them
	finished bool        // the Close line has been made
	gone     *time.Timer // runs after a dropped poll

	sending  sync.Mutex // held by the one send; guards the next field
	received uint64     // lines
}

func answer(number uint64, lines []byte) session.Response {
	return session.Response{Status: http.StatusOK, Body: append(fmt.Appendf(nil, "%s%d\n", wire.OK, number), lines...)}
}

func refusal(status uint16, format string, args ...any) session.Response {
	return session.Response{Status: status, Body: fmt.Appendf(nil, format+"\n", args...)}
}

func (c *conn) Serve(ctx context.Context, r session.Request) session.Response {
	switch r.Op {
	case opPoll:
		return c.poll(ctx, r.Number)
	case opSend:
		return c.send(ctx, r.Number, r.Body)
	case opPing:
		_ = c.link.Write(pong, nil) // a full or closed queue has something else to tell
	case opEnd:
		c.Expire()
	case opTooBig:
		c.link.End(errTooBig)
	default:
		return refusal(http.StatusBadRequest, "the session's node does not know this request")
	}
	return answer(0, nil)
}

func (c *conn) Expire() {
	if <-c.opened; c.link != nil {
		c.table.Remove(c.id)
		c.link.End(protocol.Lost)
	}
}

// poll answers with the lines after the first seen.
func (c *conn) poll(ctx context.Context, seen uint64) session.Response {
	if !c.polling.TryLock() {
		return refusal(http.StatusConflict, "another poll of this session is open")
	}
	defer c.polling.Unlock()
	rest, ok := wire.Skip(c.unacked, seen-c.acked)
	if seen < c.acked || !ok {
		return refusal(http.StatusBadRequest, "the poll counts %d lines, which is not what the client was sent", seen)
	}
	if c.gone != nil {
		c.gone.Stop()
	}
	if c.unacked, c.acked = rest, seen; len(rest) > 0 {
		return answer(seen, rest)
	}
	if c.unacked = nil; c.finished {
		c.Expire()
		return refusal(http.StatusNotFound, "%v", session.ErrUnknown)
	}

	held, cancel := context.WithTimeout(ctx, c.hold)
	defer cancel()
	lines, end, _ := c.link.Next(held, pollBytes) // when the time is up, the answer is empty
	if c.finished = end != nil; c.finished {
		lines = wire.AppendClose(lines, wire.Closure{Code: end.Code, Reason: end.Reason})
	}
	if c.unacked = lines; ctx.Err() != nil {
		c.gone = time.AfterFunc(returnTime, c.Expire)
	}
	return answer(seen, lines)
}

// send takes those of the lines that are new, and answers how many it has had in all. That
// is fewer than were sent if the connection stays behind.
func (c *conn) send(ctx context.Context, before uint64, lines []byte) session.Response {
	if !c.sending.TryLock() {
		return refusal(http.StatusConflict, "another send of this session is open")
	}
	defer c.sending.Unlock()
	if before > c.received {
		return refusal(http.StatusBadRequest, "the send follows %d lines, and only %d have come", before, c.received)
	}
	ctx, cancel := context.WithTimeout(ctx, sendHold)
	defer cancel()
	for lines, _ = wire.Skip(lines, c.received-before); len(lines) > 0; c.received++ {
		line, rest, whole := wire.Cut(lines)
		if lines = rest; !whole {
			return refusal(http.StatusBadRequest, "the last line has no line feed")
		}
		switch err := c.take(ctx, line); {
		case err == nil, errors.Is(err, protocol.ErrClosed): // the poll tells how it closed
		case errors.Is(err, ctx.Err()):
			return answer(c.received, nil)
		default:
			c.link.End(&protocol.Ending{Code: protocol.ProtocolError, Reason: "a line is malformed"})
			return refusal(http.StatusBadRequest, "line %d: %v", c.received+1, err)
		}
	}
	return answer(c.received, nil)
}

func (c *conn) take(ctx context.Context, line []byte) error {
	switch kind, payload, err := wire.Parse(line); {
	case err != nil:
		return err
	case kind == wire.Text:
		return c.link.Deliver(ctx, protocol.Text, payload)
	case kind == wire.Binary:
		return c.link.Deliver(ctx, protocol.Binary, payload)
	case kind == wire.Close:
		return c.close(payload)
	}
	return nil
}

// close ends the input. The client polls no more, so what is left for it is dropped here.
func (c *conn) close(payload []byte) error {
	var closure wire.Closure
	if err := json.Unmarshal(payload, &closure); err != nil {
		return err
	}
	const maxReason = 123 // as on a WebSocket
	if !frame.Sendable(closure.Code) || len(closure.Reason) > maxReason {
		return errors.New("a WebSocket could not close with this code and reason")
	}
	if c.link.End(&protocol.Ending{Code: closure.Code, Reason: closure.Reason, ByClient: true}) {
		go c.discardOutput()
	}
	return nil
}

func (c *conn) discardOutput() {
	c.polling.Lock()
	defer c.polling.Unlock()
	for end := (*protocol.Ending)(nil); end == nil; {
		_, end, _ = c.link.Take(context.Background(), nil, pollBytes) // the context never ends
	}
	c.table.Remove(c.id)
}

// times returns how long a poll is held, and how long a session may be without one.
func times(pingInterval, pingTimeout time.Duration) (hold, idle time.Duration) {
	return min(cmp.Or(pingInterval, maxHold), maxHold), cmp.Or(pingTimeout, defaultIdle)
}
