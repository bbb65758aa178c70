package accept

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"path"
	"runtime"
	"strings"
	"time"
)

// responseWriter has every method of net/http's writer for HTTP/1.
type responseWriter interface {
	http.ResponseWriter
	http.Flusher
	http.Hijacker
	io.ReaderFrom
	io.StringWriter
	CloseNotify() <-chan bool
	EnableFullDuplex() error
	FlushError() error
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

var _ responseWriter = (*exchange)(nil)

// Taken is a connection that Take has given away.
type Taken struct {
	Conn  net.Conn // nil if package net does not know the socket
	FD    int      // if so, the socket, for netpoll's Pool.AddDescriptor
	Early []byte   // what came after the request
}

// Take is a cheaper Hijack, if w is this package's and still has the connection.
func Take(w http.Hijacker) (Taken, bool) {
	x, ours := w.(*exchange)
	if !ours || !x.take(ownerRouter) {
		return Taken{}, false
	}
	return Taken{Conn: x.socket.conn, FD: int(x.socket.fd), Early: x.early}, true
}

func (x *exchange) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if !x.take(ownerHijacker) {
		w, err := x.lent()
		if err != nil {
			return nil, nil, err
		}
		conn, buffers, err := w.Hijack()
		x.hijacked = true
		return conn, buffers, err
	}
	conn := x.socket.conn
	reader := bufio.NewReaderSize(io.MultiReader(bytes.NewReader(x.early), cancellingReader{conn, x.cancel}), bufferSize)
	_, _ = reader.Peek(len(x.early)) // they are there, and fit
	return conn, bufio.NewReadWriter(reader, bufio.NewWriterSize(conn, bufferSize)), nil
}

// cancellingReader ends the request's context when a read fails, as net/http's does.
type cancellingReader struct {
	conn   net.Conn
	cancel context.CancelFunc
}

func (r cancellingReader) Read(dst []byte) (int, error) {
	n, err := r.conn.Read(dst)
	if err != nil {
		r.cancel()
	}
	return n, err
}

// lent returns net/http's writer for the request.
func (x *exchange) lent() (responseWriter, error) {
	if x.hijacked {
		return nil, http.ErrHijacked
	}
	r := x.startRelay()
	if r.writer == nil {
		return nil, net.ErrClosed
	}
	if !x.committed {
		r.setHeader(x.header)
	}
	return r.writer, nil
}

// commit is lent for a call that fixes the status.
func (x *exchange) commit() (responseWriter, error) {
	w, err := x.lent()
	x.committed = true
	return w, err
}

func (x *exchange) Header() http.Header {
	if x.header == nil {
		x.header = http.Header{}
	}
	return x.header
}

func (x *exchange) WriteHeader(status int) {
	switch {
	case x.hijacked:
		x.complain("response.WriteHeader on hijacked connection")
	case x.committed:
		x.complain("superfluous response.WriteHeader call")
	default:
		if w, err := x.lent(); err == nil {
			w.WriteHeader(status)
		}
		x.committed = status >= http.StatusOK || status == http.StatusSwitchingProtocols
	}
}

func (x *exchange) Write(data []byte) (int, error) {
	w, err := x.commit()
	if err != nil {
		return 0, x.failWrite(len(data), err)
	}
	return w.Write(data)
}

func (x *exchange) WriteString(text string) (int, error) {
	w, err := x.commit()
	if err != nil {
		return 0, x.failWrite(len(text), err)
	}
	return w.WriteString(text)
}

func (x *exchange) failWrite(size int, err error) error {
	if x.hijacked && size > 0 {
		x.complain("response.Write on hijacked connection")
	}
	return err
}

// ReadFrom leaves the status open if source is empty.
func (x *exchange) ReadFrom(source io.Reader) (int64, error) {
	w, err := x.lent()
	if err != nil {
		return io.Copy(struct{ io.Writer }{x}, source)
	}
	n, err := w.ReadFrom(source)
	x.committed = x.committed || n > 0
	return n, err
}

func (x *exchange) Flush() { _ = x.FlushError() }

func (x *exchange) FlushError() error {
	w, err := x.commit()
	if err != nil {
		return err
	}
	return w.FlushError()
}

// The methods below may be called from any goroutine.

func (x *exchange) CloseNotify() <-chan bool {
	gone := make(chan bool, 1)
	if r := x.startRelay(); r != nil {
		if r.writer != nil {
			return r.writer.CloseNotify()
		}
		gone <- true
	}
	return gone
}

// EnableFullDuplex has nothing to do for a request without a body.
func (*exchange) EnableFullDuplex() error { return nil }

func (x *exchange) SetReadDeadline(deadline time.Time) error {
	return x.setDeadline(net.Conn.SetReadDeadline, deadline)
}

func (x *exchange) SetWriteDeadline(deadline time.Time) error {
	return x.setDeadline(net.Conn.SetWriteDeadline, deadline)
}

func (x *exchange) setDeadline(set func(net.Conn, time.Time) error, deadline time.Time) error {
	x.startRelay() // which sets deadlines of its own first
	if x.socket.conn == nil {
		return net.ErrClosed
	}
	return set(x.socket.conn, deadline)
}

// complain logs net/http's line for a misused writer. Left to net/http, the line
// would name this package and not the caller.
func (x *exchange) complain(misuse string) {
	var callers [16]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(1, callers[:])])
	caller, more := frames.Next()
	methods := strings.TrimSuffix(caller.Function, "complain")
	for more && (strings.HasPrefix(caller.Function, methods) || strings.HasPrefix(caller.Function, "net/http.")) {
		caller, more = frames.Next()
	}
	x.listener.logf("http: %s from %s (%s:%d)", misuse, caller.Function, path.Base(caller.File), caller.Line)
}
