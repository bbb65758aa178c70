// Package nats carries rooms between processes over core NATS, and keeps their
// history in JetStream.
//
// Each room with members is one subscription. Without history, delivery across
// nodes is at most once: a node misses what is published while it is cut off from
// the server. docs/brokers.md covers set-up and outages.
//
// # What this package relies on
//
// In the server:
//   - It confirms no SUB or PUB, but sends a refusal before its answer to a later PING.
//   - A refusal for lack of permission quotes the subject, also when a reload of
//     the configuration ends a subscription. One for max_subscriptions does not.
//   - It disconnects a client that reads too slowly, and drops nothing otherwise.
//   - "No responders" means that a request reached nobody, so it can be repeated.
//   - A stream stores one connection's messages in order, and removes the oldest
//     of a subject first. It republishes each with its headers, its sequence
//     number and that of the subject's previous message.
//   - Only the stream's leader answers STREAM.MSG.GET. Any replica answers a direct
//     get, and from 2.12 on it stores nothing while it collects a batch.
//   - The refusal of a wrong expected sequence number ends in the right one.
//
// In nats.go:
//   - After a reconnect it sends every SUB again, and checks none. It counts the
//     reconnect first. Meanwhile it would buffer commands and report success.
//   - LastError keeps one error, until a reconnect. The error handler gets them
//     all, in order, but some time later.
//   - Any method of a connection can block for a minute behind a write to a stalled
//     server. So they run on goroutines that the caller can leave behind.
//   - It takes minutes to notice a silent server.
//   - It bounds a subscription's channel in messages, not in bytes.
package nats

import (
	"fmt"
	"strings"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker"
)

// forever bounds durations, so that none overflows here or in the server when it is
// tripled, or doubled and added to a date.
const forever = 50 * 365 * 24 * time.Hour

// Option changes a default of New.
type Option func(*service)

// WithPrefix sets the start of every subject, "pollmux" by default. Routers
// share rooms only if their prefixes are equal. It panics unless prefix is a
// subject without wildcards, such as "shop" or "shop.staging".
func WithPrefix(prefix string) Option {
	if !isLiteralSubject(prefix) {
		panic(fmt.Sprintf("pollmux/broker/nats: WithPrefix: %q is not a subject without wildcards", prefix))
	}
	return func(s *service) { s.subjects = subjects(prefix + ".") }
}

// WithDomain keeps history in the JetStream domain of that name, and not in that
// of the server which the connection reaches. Nodes on leaf servers need it. It
// panics unless name is one token of a subject.
func WithDomain(name string) Option {
	if !isLiteralSubject(name) || strings.Contains(name, ".") {
		panic(fmt.Sprintf("pollmux/broker/nats: WithDomain: %q is not a token of a subject", name))
	}
	return func(s *service) { s.api = "$JS." + name + ".API." }
}

// WithPingInterval sets how often the connection is checked, every 5 seconds by
// default. When the server takes one interval to answer, the rooms count as
// unheard, and after three the connection is made to reconnect. It panics unless
// interval is positive.
func WithPingInterval(interval time.Duration) Option {
	if interval <= 0 {
		panic(fmt.Sprintf("pollmux/broker/nats: WithPingInterval: %v is not positive", interval))
	}
	return func(s *service) { s.pingInterval = min(interval, forever) }
}

// New returns a broker for router.WithBroker. The caller keeps conn, and closes
// it after the router has shut down. The broker puts an error handler in front of
// the connection's own, which still gets every error.
//
// Connect with the options MaxReconnects(-1) and IgnoreAuthErrorAbort(). By default
// nats.go closes a connection for good after an outage of about two minutes, or
// when its credentials are refused twice.
func New(conn *natsgo.Conn, options ...Option) broker.Broker {
	if conn == nil {
		panic("pollmux/broker/nats: New: the connection is nil")
	}
	s := service{conn: conn, subjects: "pollmux.", api: "$JS.API.", pingInterval: 5 * time.Second}
	for _, option := range options {
		option(&s)
	}
	return s
}

type service struct {
	conn         *natsgo.Conn
	subjects     subjects
	api          string // the start of the subjects of JetStream's API
	pingInterval time.Duration
}
