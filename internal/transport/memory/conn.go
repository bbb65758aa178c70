// Package memory is a transport without a socket. Whoever stands for the client hands it
// messages and takes its output, from any goroutine.
package memory

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

// Conn implements exec.Transport. It has no heartbeat: its client ends it when it is gone.
type Conn struct {
	// Fixed by Open.
	conn    *exec.Conn
	framing protocol.Framing

	queued atomic.Int64 // bytes of out; changes under mu

	mu      sync.Mutex // guards the rest
	net     *netpoll.Conn
	changed chan struct{} // closed at the next change, for those who wait; or nil

	in      []protocol.Message
	inBytes int
	inEnd   *protocol.Ending // set when the client will send no more

	out        []chunk
	offered    int              // bytes of out that came from Offer
	underWay   int              // bytes that the last Next returned
	outEnd     *protocol.Ending // set when nothing more will be queued
	stuckSince time.Duration    // the first tick that saw output waiting since the last Take, or 0
}

// chunk is whole frames.
type chunk struct {
	*buffer.Buffer
	offered bool
}

// Open starts conn, with m as its transport, in a place that group has admitted. Both must
// be zero. Its output is framed by framing. beside may name a connection to share a worker with.
func (m *Conn) Open(group *exec.Group, conn *exec.Conn, app exec.App, framing protocol.Framing, beside *netpoll.Conn) (err error) {
	m.conn, m.framing = conn, framing
	m.mu.Lock()
	defer m.mu.Unlock()
	m.net, err = group.Open(conn, app, m, nil, func(pool *netpoll.Pool, handler netpoll.Handler, config *netpoll.Config) (*netpoll.Conn, error) {
		return pool.AddVirtual(handler, config, beside)
	})
	return err
}

// Net returns the connection's place on its worker, once Open has returned.
func (m *Conn) Net() *netpoll.Conn { return m.net }

// Read implements exec.Transport.
func (m *Conn) Read(t *netpoll.Turn, want exec.Want, next *protocol.Message) exec.Input {
	message, input, end := m.read(t.Closed(), want)
	if end != nil && m.conn.EndInput(end) {
		return exec.Skipped
	}
	*next = message
	return input
}

func (m *Conn) read(gone bool, want exec.Want) (next protocol.Message, _ exec.Input, end *protocol.Ending) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if gone {
		m.giveUp()
	}
	switch {
	case len(m.in) == 0:
		return next, exec.Empty, m.inEnd
	case m.conn.Closed(), want != exec.Everything && gone && m.inEnd == protocol.Lost:
		m.pop().Buffer.Release()
		return next, exec.Skipped, nil
	case want == exec.Everything, want == exec.Nothing && gone: // the rest is little, and the close must not wait
		return m.pop(), exec.Received, nil
	}
	return next, exec.Paused, nil
}

// pop needs mu.
func (m *Conn) pop() protocol.Message {
	next := m.in[0]
	m.in[0], m.in = protocol.Message{}, m.in[1:]
	if m.inBytes -= cap(next.Payload); len(m.in) == 0 {
		m.in = nil
	}
	m.announce()
	return next
}

// giveUp drops the output of a connection that is gone. It needs mu.
func (m *Conn) giveUp() {
	if m.inEnd == nil {
		m.inEnd = protocol.Lost
	}
	if m.outEnd == nil || len(m.out) > 0 {
		m.outEnd = protocol.Lost
	}
	for _, c := range m.out {
		c.Release()
	}
	m.out, m.offered, m.underWay = nil, 0, 0
	m.queued.Store(0)
	m.announce()
}

// announce wakes those who wait for a change. It needs mu.
func (m *Conn) announce() {
	if m.changed != nil {
		close(m.changed)
		m.changed = nil
	}
}

// Held implements exec.Transport. It includes the output that is under way.
func (m *Conn) Held(*netpoll.Turn) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.inBytes + m.underWay
}

// linger is how long a connection stays live with only its ending left, which can also be taken later.
const linger = 2 * time.Second

// Stalled reports whether a client has let output wait for too long, given the size of the answer
// that it may still be downloading. That shows no progress through a proxy or another node, so the
// client has the write timeout, and as long again for each 64 KiB.
func Stalled(waited, writeTimeout time.Duration, underWay int) bool {
	return waited/time.Duration(1+underWay>>16) >= writeTimeout
}

// Tick drops a client that takes none of its output for the write timeout.
func (m *Conn) Tick(now time.Duration) (wait time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case len(m.out) == 0 && m.outEnd == nil:
		return netpoll.Never
	case m.stuckSince == 0:
		m.stuckSince = now
	case Stalled(now-m.stuckSince, m.conn.WriteTimeout, m.underWay), len(m.out) == 0 && now-m.stuckSince >= linger:
		m.net.Abort()
	}
	return 0
}

// Close implements exec.Transport.
func (m *Conn) Close(end *protocol.Ending) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.outEnd == nil {
		m.outEnd = end
	}
	if end == protocol.Lost {
		m.net.Close()
	}
	m.announce()
}

// Write implements exec.Transport.
func (m *Conn) Write(t protocol.Type, payload []byte) error {
	frame := buffer.Get(len(payload) + 16)
	frame.B = m.framing.AppendFrame(frame.B, t, payload)
	return m.push(chunk{Buffer: frame})
}

// Offer implements exec.Transport.
func (m *Conn) Offer(frames []byte) error { return m.push(chunk{buffer.Copy(frames), true}) }

func (m *Conn) push(c chunk) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	earlier, size := m.offered, len(c.B)
	if !c.offered {
		earlier = m.Queued() - m.offered
	}
	switch last := len(m.out) - 1; {
	case m.outEnd != nil:
		c.Release()
		return protocol.ErrClosed
	case earlier > 0 && earlier+size > m.conn.MaxWriteQueue:
		c.Release()
		return netpoll.ErrFull
	case last >= 0 && m.out[last].offered == c.offered && len(m.out[last].B)+size <= maxJoined:
		m.out[last].B = append(m.out[last].B, c.B...)
		c.Release()
	default:
		m.out = append(m.out, c)
	}
	if c.offered {
		m.offered += size
	}
	if wasEmpty := m.queued.Add(int64(size)) == int64(size); wasEmpty {
		m.net.Wake() // for a tick
		m.announce()
	}
	return nil
}

// Small frames share a chunk up to this size, so that the memory follows the bytes.
const maxJoined = 16 << 10

// Framing implements exec.Transport.
func (m *Conn) Framing() protocol.Framing { return m.framing }

// Queued implements exec.Transport.
func (m *Conn) Queued() int { return int(m.queued.Load()) }
