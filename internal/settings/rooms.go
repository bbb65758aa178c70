package settings

import "github.com/pollmux/pollmux/broker"

// Rooms is the part of Settings that concerns rooms.
type Rooms struct {
	Broker broker.Broker
}
