package load

import (
	"bytes"
	"net"
	"sync"
	"time"
)

// poller moves bytes for one loop, whose goroutine makes every call.
type poller interface {
	// adopt takes over nc, unless it fails, and reports to c from dispatch.
	adopt(nc net.Conn, c *conn) (socket, error)
	// wait returns when there is something to dispatch, or after the timeout.
	wait(timeout time.Duration)
	// dispatch calls onBytes, with borrowed bytes, or onEnd for what wait found.
	dispatch()
	close()
}

// socket is a connection that a poller has adopted.
type socket interface {
	// write sends p or queues a copy. It never blocks and never calls back.
	write(p []byte)
	close()
}

// portablePoller works on any system, with a goroutine reading each connection.
type portablePoller struct {
	arrivals chan arrival
	ready    []arrival
	closed   chan struct{}
}

type arrival struct {
	conn *conn
	data []byte
	err  error
}

func newPortablePoller() (poller, error) {
	return &portablePoller{arrivals: make(chan arrival, 256), closed: make(chan struct{})}, nil
}

func (p *portablePoller) adopt(nc net.Conn, c *conn) (socket, error) {
	go func() {
		buffer := make([]byte, 4096)
		for {
			n, err := nc.Read(buffer)
			select {
			case p.arrivals <- arrival{conn: c, data: bytes.Clone(buffer[:n]), err: err}:
			case <-p.closed:
				return
			}
			if err != nil {
				return
			}
		}
	}()
	return &portableSocket{conn: nc}, nil
}

func (p *portablePoller) wait(timeout time.Duration) {
	select {
	case first := <-p.arrivals:
		p.ready = append(p.ready, first)
	case <-time.After(timeout):
	}
	for range len(p.arrivals) {
		p.ready = append(p.ready, <-p.arrivals)
	}
}

func (p *portablePoller) dispatch() {
	for _, a := range p.ready {
		a.conn.onBytes(a.data)
		if a.err != nil {
			a.conn.onEnd(a.err)
		}
	}
	p.ready = p.ready[:0]
}

func (p *portablePoller) close() { close(p.closed) }

// portableSocket writes from a goroutine that lives while bytes are queued.
type portableSocket struct {
	conn net.Conn

	mu       sync.Mutex // guards the rest
	queued   []byte
	flushing bool
}

func (s *portableSocket) write(p []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queued = append(s.queued, p...)
	if !s.flushing {
		s.flushing = true
		go s.flush()
	}
}

func (s *portableSocket) flush() {
	for {
		s.mu.Lock()
		batch := s.queued
		s.queued, s.flushing = nil, len(batch) > 0
		s.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		_, _ = s.conn.Write(batch) // the reader reports a broken connection
	}
}

func (s *portableSocket) close() { s.conn.Close() }
