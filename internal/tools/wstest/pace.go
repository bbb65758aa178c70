package wstest

import (
	"bufio"
	"io"
	"net"
	"time"
)

// A TCP sender sees a reader's progress in steps of up to its receive buffer.
const receiveBuffer = 96 << 10

// Pace is a client's way of reading slowly. It belongs to the goroutine that reads.
type Pace struct {
	// Slowest is the most time that the client took to read a receive buffer's
	// worth. On a busy machine it can be far more than was asked for.
	Slowest time.Duration

	source         io.Reader
	bytesPerSecond int
	due            time.Time // of the next read
	stepStart      time.Time
	stepBytes      int
}

// ReadAt makes the client read no faster than bytesPerSecond. It fixes the size of
// a TCP receive buffer, which would otherwise grow to take in all that is sent.
func (c *Client) ReadAt(bytesPerSecond int) *Pace {
	c.t.Helper()
	if tcp, ok := c.Socket.(*net.TCPConn); ok {
		c.check(tcp.SetReadBuffer(receiveBuffer))
	}
	p := &Pace{source: c.reader, bytesPerSecond: bytesPerSecond, stepStart: time.Now()}
	c.reader = bufio.NewReaderSize(p, 512)
	return p
}

func (p *Pace) Read(dst []byte) (int, error) {
	time.Sleep(time.Until(p.due))
	p.Slowest = max(p.Slowest, time.Since(p.stepStart))
	n, err := p.source.Read(dst[:min(len(dst), 32<<10)])
	now := time.Now()
	if p.stepBytes += n; p.stepBytes >= receiveBuffer {
		p.Slowest = max(p.Slowest, now.Sub(p.stepStart))
		p.stepStart, p.stepBytes = now, 0
	}
	// It makes up for a late wake-up, but not for a stall.
	if earliest := now.Add(-20 * time.Millisecond); p.due.Before(earliest) {
		p.due = earliest
	}
	p.due = p.due.Add(time.Duration(n) * time.Second / time.Duration(p.bytesPerSecond))
	return n, err
}
