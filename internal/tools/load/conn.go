package load

import (
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
)

const maxIncoming = 4 * maxSize

// conn is the client's side of one WebSocket connection. Its loop owns it.
type conn struct {
	loop *loop
	id   uint32 // from 0; it stays the same over a reconnection
	wire wire
	tls  *tls.Conn // over wire; nil for ws

	fresh      bool // bytes may have come in with the handshake
	closed     bool
	deflate    bool
	events     bool // it is an event stream, and sends nothing
	socketIO   bool
	partial    []byte // the start of a frame
	fragments  []byte // the start of a message
	fragmented bool
	compressed bool // of the message being read

	seq      uint32
	pending  []request // oldest first, from index answered on
	answered int
}

// wire lets crypto/tls run on the loop: it is the network connection during the
// handshake, and the poller's socket afterwards.
type wire struct {
	net.Conn
	socket socket
	unread []byte // borrowed from the poller during onBytes
}

// wouldBlock is temporary, so crypto/tls keeps its half-read record.
type wouldBlock struct{}

func (wouldBlock) Error() string   { return "no more bytes for now" }
func (wouldBlock) Timeout() bool   { return true }
func (wouldBlock) Temporary() bool { return true }

func (w *wire) Read(p []byte) (int, error) {
	if w.socket == nil {
		return w.Conn.Read(p)
	}
	if len(w.unread) == 0 {
		return 0, wouldBlock{}
	}
	n := copy(p, w.unread)
	w.unread = w.unread[n:]
	return n, nil
}

func (w *wire) Write(p []byte) (int, error) {
	if w.socket == nil {
		return w.Conn.Write(p)
	}
	w.socket.write(p)
	return len(p), nil
}

func (w *wire) Close() error {
	if w.socket == nil {
		return w.Conn.Close()
	}
	w.socket.close()
	return nil
}

// send never blocks once a loop has adopted c. A failure shows up later, as the end of the connection.
func (c *conn) send(frames []byte) {
	switch {
	case c.closed, c.events:
	case c.tls != nil:
		_, _ = c.tls.Write(frames)
	default:
		_, _ = c.wire.Write(frames)
	}
}

func (c *conn) sendControl(opcode byte, payload []byte) {
	c.send(newTemplate(opcode, payload).frame)
}

func (c *conn) onBytes(data []byte) {
	c.loop.tick()
	if c.tls == nil {
		c.parse(data)
		return
	}
	if c.loop.plain == nil {
		c.loop.plain = make([]byte, 16<<10)
	}
	c.wire.unread = data
	for !c.closed {
		n, err := c.tls.Read(c.loop.plain)
		c.parse(c.loop.plain[:n])
		if errors.Is(err, wouldBlock{}) {
			return
		}
		if err != nil {
			c.onEnd(err)
		}
	}
}

func (c *conn) onEnd(cause error) {
	if c.closed {
		return
	}
	c.closed = true
	c.wire.Close()
	c.loop.open--
	if c.loop.closing {
		return
	}
	if errors.Is(cause, io.EOF) {
		cause = errors.New("the server hung up without a close frame")
	}
	if c.loop.following != nil {
		c.loop.following.ended(c, cause)
		return
	}
	c.loop.tally.droppedConn(cause)
	c.loop.traffic.abandon(c)
}

func (c *conn) parse(data []byte) {
	buffered := len(c.partial) > 0
	if buffered {
		c.partial = append(c.partial, data...)
		data = c.partial
	}
	if c.events {
		data = c.parseEvents(data)
	}
	for !c.closed && !c.events {
		header, size := parseHeader(data)
		if header == 0 {
			break
		}
		if data[1]&maskedBit != 0 || size > uint64(maxIncoming-len(c.fragments)) {
			c.onEnd(fmt.Errorf("the server sent a masked or oversized frame, starting % x", data[:header]))
			return
		}
		end := header + int(size)
		if len(data) < end {
			break
		}
		if err := c.onFrame(data[0], data[header:end]); err != nil {
			c.onEnd(err)
		}
		data = data[end:]
	}
	if !buffered || len(data) < len(c.partial) {
		c.partial = append(c.partial[:0], data...)
	}
}

func (c *conn) onFrame(first byte, payload []byte) error {
	if first&reservedBits != 0 || first&compressedBit != 0 && !c.deflate {
		return fmt.Errorf("the server set a reserved bit in a frame, starting %02x", first)
	}
	switch opcode := first & opcodeBits; {
	case opcode == opPing:
		c.loop.tally.pings++
		c.sendControl(opPong, payload)
		return nil
	case opcode == opPong:
		return nil
	case opcode == opClose:
		if !c.loop.closing {
			c.sendControl(opClose, normalClosure)
		}
		return closeError(payload)
	case opcode > opBinary || c.fragmented != (opcode == opContinuation):
		return fmt.Errorf("the server sent a frame with unexpected opcode %d", opcode)
	case opcode != opContinuation:
		c.compressed = first&compressedBit != 0
	}

	if final := first&finalBit != 0; !final || c.fragmented {
		c.fragments = append(c.fragments, payload...)
		if c.fragmented = !final; c.fragmented {
			return nil
		}
		payload, c.fragments = c.fragments, c.fragments[:0]
	}
	if c.compressed {
		var err error
		if payload, err = c.loop.inflater.inflate(payload); err != nil {
			return fmt.Errorf("the server sent a message that does not inflate: %w", err)
		}
		c.loop.tally.compressed++
	}
	if !c.answerEnginePing(payload) {
		c.loop.traffic.receive(c, payload)
	}
	return nil
}

var closeAdvice = map[uint16]string{
	1001: "; it is shutting down",
	1008: "; a limit was hit, such as the write queue of a slow reader: lower the rate or raise the limit",
	1009: "; the message is too large: send smaller ones or raise the server's message limit",
}

func closeError(payload []byte) error {
	if len(payload) < 2 {
		return errors.New("the server closed the connection with no code")
	}
	code, reason := binary.BigEndian.Uint16(payload), ""
	if len(payload) > 2 {
		reason = " " + excerpt(payload[2:])
	}
	return fmt.Errorf("the server closed the connection with code %d%s%s", code, reason, closeAdvice[code])
}
