// Package redis carries rooms between processes over Redis Pub/Sub, and keeps
// their history in Redis Streams.
//
// A router holds one connection for its subscriptions, one for each room with
// members, and does all else through the client's pool. Without history, delivery
// across nodes is at most once: a node misses what is published while it is cut
// off from the server. docs/brokers.md covers set-up and outages.
//
// # What this package relies on
//
// In Redis:
//   - A SUBSCRIBE or UNSUBSCRIBE of one channel gets exactly one answer, in order:
//     an error, or the number of channels that the connection now has. A SUBSCRIBE
//     of several is refused as a whole, so each room has its own.
//   - UNSUBSCRIBE is answered for a channel that was never subscribed to, and needs
//     no right to it. That is the heartbeat, and a refusal too is a sign of life.
//   - A subscriber that loses the right to a channel, or exceeds the pubsub class
//     of client-output-buffer-limit, is disconnected. Nothing is dropped otherwise.
//   - After a Sentinel failover the old master keeps its subscribers for some
//     seconds, and hears nothing from the new one.
//   - A replica takes a PUBLISH, which only its own subscribers get. HELLO needs no
//     right, and tells the role. QUIT needs none either.
//   - Every node of a Cluster takes a PUBLISH or SUBSCRIBE for any channel, also
//     while the cluster is down. A PUBLISH reaches the other nodes within busLag.
//     A node that was removed goes on taking both.
//   - A script is atomic, and NOSCRIPT means that it did not run. Only its first
//     write is held to maxmemory.
//
// In go-redis:
//   - A PubSub reconnects by itself, and restores all channels in one SUBSCRIBE
//     whose answer it does not check. So a PubSub is given up at its first failure,
//     or at an answer that was not asked for.
//   - A cluster client connects a PubSub to the master of its first channel's slot.
//     It sends each PUBLISH to any node, which would lose a room's order. It names
//     no node for the slots of a master that the cluster has declared failed.
//   - A failover client has the address "FailoverClient", and its Dialer asks the
//     sentinels each time. At a failover it moves its pool, but not a PubSub.
//   - A Conn is one connection of the pool, which drops it after a failed read.
//   - A command is sent again after a lost answer, unless its NoRetry says otherwise.
//     A cluster client then does not look for a new master either.
//   - Reads and writes ignore the context by default, and end with the client's own
//     timeouts. The router stops waiting for them in time. The wait for a connection
//     does end with the context, so the pool bounds the commands left behind.
package redis

import (
	"fmt"
	"reflect"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker"
)

// Option changes a default of New.
type Option func(*service)

// WithPrefix sets the start of every channel name and key, "pollmux" by default.
// Routers share rooms only if their prefixes are equal; the database number
// matters to history, but not to Pub/Sub. It panics if prefix is empty or holds
// a colon, which is what ends the prefix in a channel name.
func WithPrefix(prefix string) Option {
	if prefix == "" || strings.Contains(prefix, ":") {
		panic(fmt.Sprintf("pollmux/broker/redis: WithPrefix: %q is empty or holds a colon", prefix))
	}
	return func(s *service) { s.prefix = prefix }
}

// WithPingInterval sets how often the subscribed connection is checked, every
// 5 seconds by default. After one interval of silence its rooms count as
// unheard, and after three it is replaced. It panics unless interval is positive.
func WithPingInterval(interval time.Duration) Option {
	if interval <= 0 {
		panic(fmt.Sprintf("pollmux/broker/redis: WithPingInterval: %v is not positive", interval))
	}
	return func(s *service) { s.pingInterval = interval }
}

// New returns a broker for router.WithBroker, on a plain, failover or cluster client,
// or a type that embeds one. It panics on a Ring, whose servers do not share messages.
// The caller keeps client, and closes it after the router has shut down.
func New(client goredis.UniversalClient, options ...Option) broker.Broker {
	if client == nil {
		panic("pollmux/broker/redis: New: the client is nil")
	}
	s := service{client: client, prefix: "pollmux", pingInterval: 5 * time.Second}
	switch inner := unwrap(client).(type) {
	case *goredis.Ring:
		panic("pollmux/broker/redis: New: a Ring cannot carry rooms; use a Client or a ClusterClient")
	case *goredis.ClusterClient:
		s.cluster = inner
	case *goredis.Client:
		s.single = inner
	}
	for _, option := range options {
		option(&s)
	}
	return s
}

// unwrap returns the client of go-redis that client is or embeds, or nil.
func unwrap(client goredis.UniversalClient) goredis.UniversalClient {
	switch client.(type) {
	case *goredis.Client, *goredis.ClusterClient, *goredis.Ring:
		return client
	}
	value := reflect.Indirect(reflect.ValueOf(client))
	if value.Kind() != reflect.Struct {
		return nil
	}
	for field, content := range value.Fields() {
		if field.Anonymous && content.CanInterface() {
			if inner, ok := content.Interface().(goredis.UniversalClient); ok {
				return unwrap(inner)
			}
		}
	}
	return nil
}

type service struct {
	client goredis.UniversalClient
	// One of these is client without its wrapping, unless that hides it.
	single  *goredis.Client
	cluster *goredis.ClusterClient

	prefix       string
	pingInterval time.Duration
}

// checkInterval is how often a link asks whether its server is still the right one.
func (s service) checkInterval() time.Duration { return min(time.Second, s.pingInterval) }

// channel needs no escaping, since SUBSCRIBE knows no patterns.
func (s service) channel(room string) string { return s.prefix + ":" + room }

// logKey is not under "prefix:", where an application may have keys of its own
// that a room's name could match.
func (s service) logKey(room string) string { return s.prefix + "-log:" + room }
