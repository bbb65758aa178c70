//go:build !js

package client

import (
	"cmp"
	"context"
	"io"
	"net/http"

	"github.com/coder/websocket"
)

// dial tells l of every ping and pong that arrives, and of every write.
func dial(ctx context.Context, h Handshake, via *http.Client, l *socketLink) (*websocket.Conn, *http.Response, error) {
	watched := *cmp.Or(via, http.DefaultClient)
	watched.Transport = watchedTransport{cmp.Or(watched.Transport, http.DefaultTransport), l.writing}
	return websocket.Dial(ctx, h.URL.String(), &websocket.DialOptions{
		HTTPClient:     &watched,
		HTTPHeader:     h.Header,
		Host:           h.Header.Get("Host"),
		Subprotocols:   h.Protocols,
		OnPingReceived: func(context.Context, []byte) bool { l.watchdog.heard(); return true },
		OnPongReceived: func(context.Context, []byte) { l.watchdog.heard() },
	})
}

// watchedTransport signals each write to an upgraded connection. The WebSocket
// library has no other way to say that a ping has gone out.
type watchedTransport struct {
	http.RoundTripper
	writing chan struct{}
}

func (t watchedTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := t.RoundTripper.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	if conn, upgraded := response.Body.(io.ReadWriteCloser); upgraded {
		response.Body = watchedConn{conn, t.writing}
	}
	return response, nil
}

type watchedConn struct {
	io.ReadWriteCloser
	writing chan struct{}
}

func (c watchedConn) Write(p []byte) (int, error) {
	notify(c.writing)
	return c.ReadWriteCloser.Write(p)
}
