package router

import (
	"fmt"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/settings"
)

// WithBroker carries rooms across processes. By default they stay in this router.
func WithBroker(b broker.Broker) Option {
	return func(s *settings.Settings) {
		if b == nil {
			panic("router.WithBroker: the broker is nil")
		}
		s.Broker = b
	}
}

// WithHistory keeps the newest size messages of each room for which kept returns
// true, so that a client that was away can have them: see [Context.Follow]. A
// room's history lasts while the room has members, and for ttl after its last use.
// A broker may drop a message that is older than ttl even so, as NATS does at twice that.
//
// Any goroutine may call kept. It must be quick, and always give the same answer
// for a name. Every node needs the same arguments.
//
// Without a broker, history is in the memory of this router, where all rooms share
// 64 MiB. With one, it is at the broker: New panics if its link is no [broker.LogLink].
//
// Of the 64 MiB, rooms that have only a position, such as clients make by inventing names,
// take at most a quarter. A node keeps the newest entries with their frames, and no state
// for each client, so clients that return together share a few reads of the broker. A read
// has at most 1,024 entries or about 1 MiB. While it lasts, 4,096 new entries of a room and
// 16 MiB in all may wait; further ones come with the next read.
func WithHistory(kept func(room string) bool, size int, ttl time.Duration) Option {
	const maxSize = 1 << 30
	return func(s *settings.Settings) {
		switch {
		case kept == nil:
			panic("router.WithHistory: kept is nil")
		case size <= 0 || size > maxSize:
			panic(fmt.Sprintf("router.WithHistory: size must be from 1 to %d, not %d", maxSize, size))
		case ttl <= 0:
			panic(fmt.Sprintf("router.WithHistory: ttl must be positive, not %v", ttl))
		}
		s.History = rooms.History{Kept: kept, Size: size, TTL: ttl}
	}
}

// WithPresenceTimeout sets how long the tracked connections of another node stay
// present after that node has fallen silent, and how long the node counts as alive.
// The default is 15 s. A node sends three heartbeats in that time. Give every node
// the same value.
func WithPresenceTimeout(d time.Duration) Option {
	return func(s *settings.Settings) {
		if d <= 0 {
			panic(fmt.Sprintf("router.WithPresenceTimeout: the timeout must be positive, not %v", d))
		}
		s.PresenceTimeout = d
	}
}
