package accept

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"
)

// An http.Server tells nobody of Shutdown, Close or SetKeepAlivesEnabled but its
// own connections. The two in this file exist only in memory, and stand in for
// those that the listener kept. Neither reaches the server's handler.

// sentinel is an idle connection, which the server closes when keep-alives end.
type sentinel struct {
	net.Conn
	client  net.Conn
	state   atomic.Int32
	onClose func() // called once, if it was idle
}

const (
	sentinelNew = iota
	sentinelIdle
	sentinelClosed
)

func newSentinel(onClose func()) *sentinel {
	server, client := net.Pipe()
	return &sentinel{Conn: server, client: client, onClose: onClose}
}

// visit makes the one request that a server answers by itself. It returns when the
// server has closed the sentinel or waits for the next request: it takes three bytes
// no earlier, and stays idle until it has four.
func (s *sentinel) visit(server *http.Server) {
	door := &single{conn: s}
	if _ = server.Serve(door); door.conn != nil { // it is shutting down
		return
	}
	// Every step fails, and may, once the server has closed the sentinel.
	_, _ = io.WriteString(s.client, "OPTIONS * HTTP/1.1\r\nHost: sentinel\r\n\r\n")
	_, _ = http.ReadResponse(bufio.NewReader(s.client), nil)
	_, _ = io.WriteString(s.client, "OPT")
	s.state.CompareAndSwap(sentinelNew, sentinelIdle)
}

func (s *sentinel) isIdle() bool { return s != nil && s.state.Load() == sentinelIdle }

func (s *sentinel) leave() {
	if s != nil {
		_ = s.client.Close()
	}
}

func (s *sentinel) Close() error {
	if s.state.Swap(sentinelClosed) == sentinelIdle {
		s.onClose()
	}
	return s.Conn.Close()
}

// SetReadDeadline ignores timeouts. A time long past is net/http ending a read.
func (s *sentinel) SetReadDeadline(deadline time.Time) error {
	if time.Since(deadline) < 24*time.Hour {
		deadline = time.Time{}
	}
	return s.Conn.SetReadDeadline(deadline)
}

func (*sentinel) SetWriteDeadline(time.Time) error { return nil }

// anchor is an active connection, which Shutdown waits for. It sends a line that
// is no request, and then keeps the server in Close until drained is closed.
type anchor struct {
	net.Conn // a pipe whose other end is closed
	line     strings.Reader
	drained  <-chan struct{}
	closeAll func()
	closes   atomic.Int32
	aborted  chan struct{}
}

func newAnchor(drained <-chan struct{}, closeAll func()) *anchor {
	server, client := net.Pipe()
	_ = client.Close()
	a := &anchor{Conn: server, drained: drained, closeAll: closeAll, aborted: make(chan struct{})}
	a.line.Reset("longer-than-the-preface-of-HTTP/2\r\n")
	return a
}

func (a *anchor) Read(dst []byte) (int, error) { return a.line.Read(dst) }

// Close is called once by the connection's goroutine. A second call means that
// one of the two is the server's Close.
func (a *anchor) Close() error {
	if a.closes.Add(1) == 2 {
		a.closeAll()
		close(a.aborted)
	}
	select {
	case <-a.drained:
	case <-a.aborted:
	}
	return nil
}
