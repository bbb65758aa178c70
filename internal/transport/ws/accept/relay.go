package accept

import (
	"context"
	"maps"
	"net"
	"net/http"
)

// relay is a server for one connection. It reads the request that the exchange's
// handler is already serving, and lends out its ResponseWriter in place of calling
// the handler again. Later requests are served as usual.
//
// The application's own server cannot do this, because it reads no request once
// Shutdown has begun, and a handler that is running then must still be heard.
type relay struct {
	server   http.Server
	exchange *exchange
	writer   responseWriter // nil if the connection failed first

	lent     chan responseWriter // capacity 1; closed with the connection
	returned chan bool           // capacity 1; false if the handler panicked
	first    bool                // owned by the connection's goroutine
}

// newRelay returns when net/http has read the request.
func newRelay(x *exchange) *relay {
	l, s := x.listener, x.listener.server
	r := &relay{exchange: x, lent: make(chan responseWriter, 1), returned: make(chan bool, 1), first: true}
	r.server = http.Server{
		Handler: r, ConnState: r.follow, Protocols: new(http.Protocols), ErrorLog: s.ErrorLog, MaxHeaderBytes: s.MaxHeaderBytes,
		ReadTimeout: s.ReadTimeout, ReadHeaderTimeout: s.ReadHeaderTimeout, WriteTimeout: s.WriteTimeout, IdleTimeout: s.IdleTimeout,
		ConnContext: func(context.Context, net.Conn) context.Context { return l.base },
	}
	r.server.Protocols.SetHTTP1(true)
	copyHeaderLimit(&r.server, s)
	_ = r.server.Serve(&single{conn: x.socket.conn}) // always ends with single's error
	if r.writer = <-r.lent; r.writer != nil {
		_ = r.writer.SetWriteDeadline(x.deadline) // a failure shows in the write
	}
	return r
}

func (r *relay) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	if !r.first {
		r.exchange.listener.handler().ServeHTTP(w, req)
		r.followKeepAlives()
		return
	}
	r.first = false
	defer context.AfterFunc(req.Context(), r.exchange.cancel)()
	r.lent <- w.(responseWriter)
	if !<-r.returned {
		panic(http.ErrAbortHandler)
	}
}

func (r *relay) follow(_ net.Conn, state http.ConnState) {
	if state == http.StateClosed {
		r.exchange.cancel()
		close(r.lent)
	}
	if state == http.StateClosed || state == http.StateHijacked {
		r.exchange.listener.forget(r.exchange)
	}
}

// followKeepAlives gives the relay the setting that the application's server has now.
func (r *relay) followKeepAlives() {
	r.exchange.listener.askAboutKeepAlives()
	r.exchange.copyKeepAlives()
}

// setHeader makes the lent writer's headers those of the handler.
func (r *relay) setHeader(header http.Header) {
	if r.writer != nil {
		r.followKeepAlives()
		lent := r.writer.Header()
		clear(lent)
		maps.Copy(lent, header)
	}
}

func (r *relay) finish(header http.Header, returned bool) {
	r.setHeader(header)
	r.returned <- returned
}

// single is a listener with one connection.
type single struct{ conn net.Conn }

func (s *single) Accept() (net.Conn, error) {
	conn := s.conn
	if s.conn = nil; conn == nil {
		return nil, net.ErrClosed
	}
	return conn, nil
}

func (*single) Close() error   { return nil }
func (*single) Addr() net.Addr { return nil }
