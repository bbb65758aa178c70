// Package broker is the contract between a router's rooms and a service that
// carries them to other processes. The modules broker/nats and broker/redis
// implement it; pass one to router.WithBroker.
//
// A [Link] moves opaque packets, at most once each, and stores nothing. It may
// also be a [LogLink], which keeps the history of rooms, and a [MonitoredLink],
// which tells of its failures. [KeyedLink] and [PagedLink] add to a LogLink.
package broker

import "context"

// Broker connects routers to each other. One Broker may serve many routers.
type Broker interface {
	// Open returns the link of one router. It does no I/O, so it works while
	// the service is down.
	//
	// The link calls deliver for each packet published to a subscribed room,
	// one call at a time, and in the order of publication for packets that one
	// goroutine published. It may deliver the link's own packets too. The
	// packet is borrowed until deliver returns.
	Open(deliver func(room string, packet []byte)) Link
}

// Link is one router's use of a broker. Its methods are called from many
// goroutines, but calls to Subscribe and Unsubscribe for one room never
// overlap, and each Unsubscribe follows a Subscribe that succeeded.
//
// A room is any string, even an empty one. No character in it may have a
// meaning to the service.
//
// A call should return when its context ends. The router stops waiting for one
// that does not.
type Link interface {
	// Subscribe returns nil once every packet published to room from then on
	// will be delivered. The link restores the subscription after an outage.
	// After an error there is no subscription.
	Subscribe(ctx context.Context, room string) error

	// Unsubscribe ends a subscription. Even after an error, the link does not
	// restore it.
	Unsubscribe(ctx context.Context, room string) error

	// Publish hands packet to the service, and returns an error if the service
	// did not take it. It never sends a packet twice, and does not keep it.
	Publish(ctx context.Context, room string, packet []byte) error

	// Close ends all subscriptions and the link's goroutines, and leaves open
	// the client that the Broker was made from. It is called once. Calls that
	// overlap or follow it may fail, and must leave nothing running.
	Close() error
}

// MonitoredLink is a Link that tells what goes wrong between calls.
type MonitoredLink interface {
	Link

	// OnFailure sets the function that is told of each failure that no call
	// returns, such as a lost connection or dropped packets. It is called at most
	// once, before any other method. Any goroutine may call report, which does not
	// call the link, and which limits how often it writes to the log.
	OnFailure(report func(err error))

	// UnheardRooms counts the subscribed rooms whose packets cannot arrive now.
	// It does not wait for the service.
	UnheardRooms() int
}
