//go:build !js

package client

import (
	"context"
	"net/http"

	"github.com/coder/websocket"
)

// dial calls heard for every ping and pong that arrives.
func dial(ctx context.Context, h Handshake, via *http.Client, heard func()) (*websocket.Conn, *http.Response, error) {
	return websocket.Dial(ctx, h.URL.String(), &websocket.DialOptions{
		HTTPClient:     via,
		HTTPHeader:     h.Header,
		Host:           h.Header.Get("Host"),
		Subprotocols:   h.Protocols,
		OnPingReceived: func(context.Context, []byte) bool { heard(); return true },
		OnPongReceived: func(context.Context, []byte) { heard() },
	})
}
