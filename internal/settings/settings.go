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
	Workers       int          // 0 means the shared pool
	Logger        *slog.Logger // nil means slog.Default at the time of use
	ShutdownGrace time.Duration
	Drain         time.Duration
	Handshake
	Rooms
	Behaviour
}

// Behaviour is the part of Settings that handlers notice.
type Behaviour struct {
	ErrorReplies  bool
	PrivateErrors bool
	// Velaros keeps that library's ways. Data is a copy and outlives the handler,
	// sending needs a codec, ids are strings, Err returns Error, a failed open hook
	// closes nothing, and there are no pings or error codes.
	Velaros bool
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
		ShutdownGrace: 10 * time.Second,
		Behaviour:     Behaviour{ErrorReplies: true},
	}
}
