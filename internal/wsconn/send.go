package wsconn

import (
	"errors"
	"fmt"
	"net"

	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/netpoll"
)

// ErrClosed is returned by a send on a connection that has closed.
var ErrClosed = fmt.Errorf("the WebSocket is closed: %w", net.ErrClosed)

// Send writes one message and does not keep payload. When the write queue is
// full it waits, off the loop. After a close by the server, only the CloseJob
// can still send.
func (c *Conn) Send(from Sender, text bool, payload []byte) error {
	if c.net == nil {
		return ErrClosed
	}
	if len(payload) >= heavySize {
		if r := from.Run(); r != nil {
			r.set(heavy)
		}
	}
	op, body, compressed := frame.DataOp(text, payload), payload, false
	if c.parser.Deflate {
		if packed := frame.Deflate(payload); packed != nil {
			defer packed.Release()
			body, compressed = packed.B, true
		}
	}
	var scratch [frame.MaxHeader]byte
	header := frame.AppendHeader(scratch[:0], op, len(body), compressed)
	for !c.closed.Load() || from.Run().Closing() {
		err := c.net.Send(header, body)
		if err == nil {
			c.countSent(1, len(payload))
			return nil
		}
		if !errors.Is(err, netpoll.ErrFull) {
			break
		}
		if r := from.Run(); r != nil {
			c.handOver(r, excused)
		}
		c.net.WaitRoom(len(header) + len(body))
	}
	if cause := c.net.Err(); cause != nil && !errors.Is(cause, net.ErrClosed) {
		return fmt.Errorf("%w: %w", ErrClosed, cause)
	}
	return ErrClosed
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

// Compressed reports whether permessage-deflate was agreed.
func (c *Conn) Compressed() bool { return c.parser.Deflate }
