package settings

import (
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/internal/rooms"
)

// Rooms is the part of Settings that concerns rooms.
type Rooms struct {
	Broker          broker.Broker
	History         rooms.History
	PresenceTimeout time.Duration // 0 means the default
}
