package wsconn

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

// ErrClosed is returned by a send on a connection that has closed.
var ErrClosed = protocol.ErrClosed

// Send writes one message and does not keep payload, which must be UTF-8 if op is
// Text. When the write queue is full it waits, off the loop. After a close by the
// server, only the close hooks can still send. valve may be nil.
func (c *Conn) Send(valve *Valve, op frame.Op, payload []byte) error {
	if c.net == nil {
		return ErrClosed
	}
	closed := c.closed.Load()
	if closed && !c.InCloseHooks() {
		return c.closedError()
	}
	body, compressed := payload, false
	if c.parser.Deflate {
		if packed := c.parser.Window.Deflate(payload); packed != nil {
			defer packed.Release()
			body, compressed = packed.B, true
		}
	}
	var scratch [frame.MaxHeader]byte
	header := frame.AppendHeader(scratch[:0], op, len(body), compressed)
	var err error
	switch busy := c.schedule.Load(); {
	case !c.lineIsEmpty():
		err = netpoll.ErrFull
	case busy != nil:
		begin := monotonic()
		err = valve.pass(c.net, header, body)
		busy.writing.Add(int64(monotonic() - begin))
	case valve == nil:
		err = c.net.Send(header, body)
	default:
		err = valve.pass(c.net, header, body)
	}
	if err != nil {
		err = c.sendLater(err, valve, closed, header, body)
	}
	if err == nil {
		c.countSent(1, len(payload))
	}
	return err
}

// timeWriting grows by the time that handlers off the loop spend writing. On the
// loop their sends are gathered, and written when they have returned.
func (c *Conn) timeWriting() time.Duration {
	if busy := c.schedule.Load(); busy != nil {
		return time.Duration(busy.writing.Load())
	}
	return 0
}

// sendLater follows a try that failed with err.
func (c *Conn) sendLater(err error, valve *Valve, afterClose bool, header, body []byte) error {
	if errors.Is(err, netpoll.ErrFull) {
		var stop <-chan struct{}
		if valve != nil {
			stop = valve.Done
		}
		err = c.waitInLine(stop, func() error {
			if c.closed.Load() && !afterClose {
				return ErrClosed
			}
			return valve.pass(c.net, header, body)
		})
	}
	if err == nil || errors.Is(err, context.Canceled) && !c.closed.Load() {
		return err
	}
	return c.closedError()
}

func (c *Conn) closedError() error {
	if cause := c.net.Err(); cause != nil && !errors.Is(cause, net.ErrClosed) {
		return fmt.Errorf("%w: %w", ErrClosed, cause)
	}
	return ErrClosed
}

// TrySend is Send for a small message that is dropped if the write queue is full.
func (c *Conn) TrySend(text bool, payload []byte) {
	var scratch [frame.MaxHeader]byte
	if c.net.Send(frame.AppendHeader(scratch[:0], frame.DataOp(text, payload), len(payload), false), payload) == nil {
		c.countSent(1, len(payload))
	}
}

func (c *Conn) countSent(messages, bytes int) {
	c.worker.messagesOut.Add(uint64(messages))
	c.worker.bytesOut.Add(uint64(bytes))
	if c.net.Queued() > 0 {
		c.accountOutput()
	}
}

// sendControl drops the frame if the queue is full. A client that reads nothing
// misses no pong, and the write timeout decides about it.
func (c *Conn) sendControl(op frame.Op, payload []byte) {
	var scratch [frame.MaxHeader]byte
	_ = c.net.Send(frame.AppendHeader(scratch[:0], op, len(payload), false), payload)
}

// Worker returns the index of the connection's worker.
func (c *Conn) Worker() int { return c.net.Worker() }

// Post runs task on the connection's worker, even after the connection has ended.
func (c *Conn) Post(task func()) { c.net.Post(task) }

// Compressed reports whether the client can take frames that were compressed for others.
func (c *Conn) Compressed() bool { return c.parser.Deflate && c.parser.Window.Full() }
