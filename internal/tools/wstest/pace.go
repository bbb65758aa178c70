package wstest

import (
	"bufio"
	"io"
	"net"
	"time"
)

// Pace is a client's way of reading slowly. It belongs to the goroutine that reads.
type Pace struct {
	// LongestGap is the most time that passed between two reads. On a busy machine
	// it can be far more than was asked for.
	LongestGap time.Duration

	source         io.Reader
	bytesPerSecond int
	due, lastRead  time.Time
}

// ReadAt makes the client read no faster than bytesPerSecond. It fixes the size of
// a TCP receive buffer, which would otherwise grow to take in all that is sent.
func (c *Client) ReadAt(bytesPerSecond int) *Pace {
	c.t.Helper()
	if tcp, ok := c.Socket.(*net.TCPConn); ok {
		c.check(tcp.SetReadBuffer(96 << 10))
	}
	p := &Pace{source: c.reader, bytesPerSecond: bytesPerSecond}
	c.reader = bufio.NewReaderSize(p, 512)
	return p
}

func (p *Pace) Read(dst []byte) (int, error) {
	time.Sleep(time.Until(p.due))
	if !p.lastRead.IsZero() {
		p.LongestGap = max(p.LongestGap, time.Since(p.lastRead))
	}
	n, err := p.source.Read(dst[:min(len(dst), 32<<10)])
	p.lastRead = time.Now()
	// It makes up for a late wake-up, but not for a stall.
	if earliest := p.lastRead.Add(-20 * time.Millisecond); p.due.Before(earliest) {
		p.due = earliest
	}
	p.due = p.due.Add(time.Duration(n) * time.Second / time.Duration(p.bytesPerSecond))
	return n, err
}
