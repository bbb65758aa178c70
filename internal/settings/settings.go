// Package settings holds what a router's options set.
package settings

import (
	"log/slog"
	"time"

	"github.com/pollmux/pollmux/internal/exec"
)

// Settings is the result of applying options to Default.
type Settings struct {
	exec.Limits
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

	// The rest is set only by Velaros.
	DataOutlivesHandler bool // Data is a copy, and is never freed
	NeedsCodec          bool // without one, not even strings and bytes can be sent or unmarshalled
	StringIDsOnly       bool
	ErrReturnsError     bool // Context.Err returns the field Error, if that is set
	OpenErrorsIgnored   bool // a failed open hook closes nothing
	EventsArePayload    bool // there are no pings, and a cancel is ours only while a stream runs
	NoErrorCodes        bool // in the router's own error replies
	UncheckedText       bool // a text format need not be UTF-8 in a binary message
	BareIsPayload       bool // an envelope with only an id and a path is decoded like any other
	QuotesOffers        bool // the error about a subprotocol repeats the client's, if it is not sent back
}

// Velaros changes s to that library's ways. It has every difference that is not in the API.
func Velaros(s *Settings) {
	s.MaxMessageSize = 32 << 10
	s.PingInterval, s.PingTimeout = 0, 0
	s.Logger = slog.New(slog.DiscardHandler)
	s.AnyOriginByDefault, s.NotUpgradeIs400 = true, true
	s.Behaviour = Behaviour{
		DataOutlivesHandler: true, NeedsCodec: true, StringIDsOnly: true, ErrReturnsError: true, OpenErrorsIgnored: true,
		EventsArePayload: true, NoErrorCodes: true, UncheckedText: true, BareIsPayload: true, QuotesOffers: true,
	}
}

// Default returns the settings of a router made without options.
func Default() Settings {
	return Settings{
		Limits: exec.Limits{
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
