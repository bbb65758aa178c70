package exec

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

// streamWindow is how much a stream puts in the write queue, ahead of the next reply.
const streamWindow = 128 << 10

// Send writes one message and does not keep payload. When the write queue is full it
// waits, off the loop. After a close by the server, only the close hooks can still
// send. valve may be nil.
func (c *Conn) Send(valve *Valve, t protocol.Type, payload []byte) error {
	if c.net == nil {
		return protocol.ErrClosed
	}
	wasClosed := c.Closed()
	if wasClosed && !c.InCloseHooks() {
		return c.closedError()
	}
	var err error
	switch busy := c.schedule.Load(); {
	case c.sendersWait():
		err = netpoll.ErrFull
	case busy == nil && valve == nil:
		err = c.transport.Write(t, payload)
	case busy == nil:
		err = c.write(valve, t, payload)
	default:
		begin := Now()
		err = c.write(valve, t, payload)
		busy.writing.Add(int64(Now() - begin))
	}
	if err != nil {
		err = c.sendLater(err, valve, wasClosed, t, payload)
	}
	if err == nil {
		c.countSent(1, len(payload))
	}
	return err
}

func (c *Conn) write(valve *Valve, t protocol.Type, payload []byte) error {
	if valve != nil {
		valve.mu.Lock()
		defer valve.mu.Unlock()
		if valve.shut {
			return context.Canceled
		}
		valve.lastSize.Store(int64(len(payload)))
	}
	return c.transport.Write(t, payload)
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
func (c *Conn) sendLater(err error, valve *Valve, afterClose bool, t protocol.Type, payload []byte) error {
	if errors.Is(err, netpoll.ErrFull) {
		var stop <-chan struct{}
		if valve != nil {
			stop = valve.Done
		}
		o, size := c.needOutput(), len(payload)
		c.accountOutput(size)
		defer c.accountOutput(-size)
		nextTry := int64(0) // a try may compress the message, so each needs a fair chance
		err = o.senders.wait(stop, func() error {
			switch queued := c.transport.Queued(); {
			case c.Closed() && !afterClose:
				return protocol.ErrClosed
			case queued > 0 && queued+size > c.MaxWriteQueue && o.taken.Load() < nextTry:
				return netpoll.ErrFull
			}
			nextTry = o.taken.Load() + int64(size)
			return c.write(valve, t, payload)
		})
	}
	return c.explain(err)
}

// Pace makes a stream wait while its client is behind, so that it never fills the write
// queue. When others keep the queue long, it gets half of what the client takes.
func (c *Conn) Pace(valve *Valve) error {
	if c.net == nil || c.transport.Queued() <= streamWindow {
		return nil
	}
	o, enough := c.needOutput(), int64(-1)
	return c.explain(o.streams.wait(valve.Done, func() error {
		if enough < 0 {
			enough = o.taken.Load() + 2*valve.lastSize.Load()
		}
		switch {
		case c.Closed():
			return protocol.ErrClosed
		case c.transport.Queued() > streamWindow && o.taken.Load() < enough:
			return netpoll.ErrFull
		}
		return nil
	}))
}

// explain turns the error of a transport into one for the application.
func (c *Conn) explain(err error) error {
	if err == nil || errors.Is(err, context.Canceled) && !c.Closed() {
		return err
	}
	return c.closedError()
}

func (c *Conn) closedError() error {
	if cause := c.net.Err(); cause != nil && !errors.Is(cause, net.ErrClosed) {
		return fmt.Errorf("%w: %w", protocol.ErrClosed, cause)
	}
	return protocol.ErrClosed
}

// TrySend is Send for a small message that is dropped if the write queue is full.
func (c *Conn) TrySend(t protocol.Type, payload []byte) {
	if c.transport.Write(t, payload) == nil {
		c.countSent(1, len(payload))
	}
}

// Offer writes whole frames and never waits: a client with no room is closed.
// What Send has queued takes none of that room.
func (c *Conn) Offer(frames []byte, messages, payloadBytes int) {
	if c.is(tooSlow) {
		return // what follows a gap would hide it
	}
	switch err := c.transport.Offer(frames); {
	case err == nil:
		c.countSent(messages, payloadBytes)
	case errors.Is(err, netpoll.ErrFull):
		c.set(tooSlow)
		c.Close(protocol.PolicyViolation, "too slow to read published messages")
	}
}

func (c *Conn) countSent(messages, bytes int) {
	c.worker.messagesOut.Add(uint64(messages))
	c.worker.bytesOut.Add(uint64(bytes))
	if c.transport.Queued() > 0 {
		c.accountOutput(0)
	}
}
