// Package settings holds what a router's options set.
package settings

import (
	"log/slog"
	"time"

	"github.com/pollmux/pollmux/internal/wsconn"
)

// Settings is the result of applying options to Default.
type Settings struct {
	wsconn.Limits
	Workers int          // 0 means the shared pool
	Logger  *slog.Logger // nil means slog.Default at the time of use
	Handshake
	Rooms
	Behaviour
}

// Behaviour is the part of Settings that handlers notice.
type Behaviour struct {
	ErrorReplies  bool
	OwnData       bool // Data is a copy, and outlives the handler
	RequireCodec  bool // without a codec, Send and Unmarshal fail instead of passing bytes
	StringIDsOnly bool // a numeric id is a bad envelope
}

// Default returns the settings of a router made without options.
func Default() Settings {
	return Settings{
		Limits: wsconn.Limits{
			MaxBlocked:        100_000,
			MaxBlockedPerConn: 256,
			MaxMessageSize:    1 << 20,
			MaxWriteQueue:     4 << 20,
			MaxBuffered:       1 << 30,
			WriteTimeout:      10 * time.Second,
			MessageTimeout:    time.Minute,
			PingInterval:      30 * time.Second,
			PingTimeout:       30 * time.Second,
		},
		Behaviour: Behaviour{ErrorReplies: true},
	}
}
