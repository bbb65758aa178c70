// Package brokers connects an example to the broker that its -broker flag names.
package brokers

import (
	"context"
	"errors"
	"fmt"
	"strings"

	natsgo "github.com/nats-io/nats.go"
	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/router"
)

// Connect returns the option that carries rooms over the broker at url.
// Call disconnect after the router has shut down.
func Connect(ctx context.Context, url string) (option router.Option, disconnect func(), err error) {
	switch scheme, _, _ := strings.Cut(url, "://"); scheme {
	case "nats", "tls":
		conn, err := natsgo.Connect(url, natsgo.MaxReconnects(-1), natsgo.IgnoreAuthErrorAbort())
		if err != nil {
			return nil, nil, fmt.Errorf("connect to NATS: %w", err)
		}
		return router.WithBroker(nats.New(conn)), conn.Close, nil

	case "redis", "rediss":
		options, err := goredis.ParseURL(url)
		if err != nil {
			return nil, nil, err
		}
		conn := goredis.NewClient(options)
		if err := conn.Ping(ctx).Err(); err != nil {
			return nil, nil, errors.Join(fmt.Errorf("connect to Redis: %w", err), conn.Close())
		}
		return router.WithBroker(redis.New(conn)), func() { _ = conn.Close() }, nil
	}
	return nil, nil, errors.New("the URL must start with nats:// or redis:// (over TLS, tls:// or rediss://)")
}
