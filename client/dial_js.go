package client

import (
	"context"
	"errors"
	"net/http"

	"github.com/coder/websocket"
)

// A browser's WebSocket has no headers and no pings. This file lets Handler build there.
func dial(context.Context, Handshake, *http.Client, *socketLink) (*websocket.Conn, *http.Response, error) {
	return nil, nil, errors.New("the Go client does not run under GOOS=js: use the JavaScript client")
}
