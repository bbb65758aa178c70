package protocol

import (
	"fmt"
	"net"
)

// ErrClosed is returned by a call on a connection that has closed.
var ErrClosed = fmt.Errorf("the WebSocket is closed: %w", net.ErrClosed)
