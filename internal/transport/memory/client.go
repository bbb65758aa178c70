package memory

import (
	"context"
	"encoding/binary"
	"unicode/utf8"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/protocol"
)

// This file is the client's side.

// maxUnread is how much input waits for the loop before Deliver does, as in a socket's buffer.
const maxUnread = 64 << 10

var (
	errTooBig  = &protocol.Ending{Code: protocol.TooBig, Reason: "message is larger than the limit"}
	errNotUTF8 = &protocol.Ending{Code: protocol.InvalidPayload, Reason: "text message is not UTF-8"}
)

// Deliver gives the connection a copy of one message, and waits while it is behind. A
// message that breaks a limit closes the connection. The error is protocol.ErrClosed
// or that of ctx.
func (m *Conn) Deliver(ctx context.Context, t protocol.Type, payload []byte) error {
	switch {
	case len(payload) > m.conn.MaxMessageSize:
		m.End(errTooBig)
	case t == protocol.Text && !utf8.Valid(payload):
		m.End(errNotUTF8)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.await(ctx, func() bool { return m.inEnd != nil || m.inBytes < maxUnread }); err != nil {
		return err
	}
	if m.inEnd != nil {
		return protocol.ErrClosed
	}
	held := buffer.Copy(payload)
	m.in, m.inBytes = append(m.in, protocol.Message{Payload: held.B, Buffer: held, Type: t}), m.inBytes+cap(held.B)
	m.net.Wake()
	return nil
}

// End says that no message follows, and how the connection is to close once the earlier
// ones have been handled. After protocol.Lost, nothing more needs to be taken.
// It reports whether the input had not ended before.
func (m *Conn) End(end *protocol.Ending) (first bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if first = m.inEnd == nil; first {
		m.inEnd = end
	}
	if end == protocol.Lost {
		m.net.Abort()
	}
	m.net.Wake()
	m.announce()
	return first
}

// Take waits for output, and adds whole frames to dst until it has grown by limit or there
// are no more. When all has been taken from a connection that has closed, it returns the
// ending too, and the connection is done. The error is that of ctx.
func (m *Conn) Take(ctx context.Context, dst []byte, limit int) (_ []byte, end *protocol.Ending, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if dst, end, err = m.take(ctx, dst, limit); end != nil {
		m.net.Close()
	}
	return dst, end, err
}

// Next is Take for a caller who keeps the result until the client has it, and only then asks
// again. Meanwhile the frames count as held. After the ending the connection stays live, and
// Shutdown waits for it, until End(protocol.Lost) or for linger.
func (m *Conn) Next(ctx context.Context, limit int) (frames []byte, end *protocol.Ending, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.underWay > 0 {
		m.underWay = 0
		m.net.Wake()
	}
	frames, end, err = m.take(ctx, nil, limit)
	m.underWay = len(frames)
	return frames, end, err
}

// take needs mu.
func (m *Conn) take(ctx context.Context, dst []byte, limit int) (_ []byte, end *protocol.Ending, err error) {
	if err := m.await(ctx, func() bool { return len(m.out) > 0 || m.outEnd != nil }); err != nil {
		return dst, nil, err
	}
	for start := len(dst); len(m.out) > 0 && len(dst)-start < limit; {
		c := m.out[0]
		m.out[0], m.out = chunk{}, m.out[1:]
		dst = append(dst, c.B...)
		if m.queued.Add(-int64(len(c.B))); c.offered {
			m.offered -= len(c.B)
		}
		c.Release()
	}
	if m.stuckSince = 0; len(m.out) == 0 {
		m.out, end = nil, m.outEnd
	}
	m.net.Wake()
	return dst, end, nil
}

// StillReading restarts the write timeout, for a client that is working through what it has taken.
func (m *Conn) StillReading() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stuckSince = 0
}

// await lets go of mu until ready reports true.
func (m *Conn) await(ctx context.Context, ready func() bool) error {
	for !ready() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if m.changed == nil {
			m.changed = make(chan struct{})
		}
		changed := m.changed
		m.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		m.mu.Lock()
	}
	return nil
}

// Framing keeps messages apart, and no more: a byte for the type, the length as a varint,
// and the payload.
type Framing struct{}

// AppendFrame implements protocol.Framing.
func (Framing) AppendFrame(dst []byte, t protocol.Type, payload []byte) []byte {
	return append(binary.AppendUvarint(append(dst, byte(t)), uint64(len(payload))), payload...)
}

// Cut undoes AppendFrame for the first of some frames that it has made.
func (Framing) Cut(frames []byte) (t protocol.Type, payload, rest []byte) {
	size, width := binary.Uvarint(frames[1:])
	end := 1 + width + int(size)
	return protocol.Type(frames[0]), frames[1+width : end], frames[end:]
}
