package servers

import (
	"strings"
	"testing"

	natsgo "github.com/nats-io/nats.go"
	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/broker/redis"
)

const natsScheme = "nats://"

// Address returns the host and port of a Redis, or the URL of a NATS.
func Address(s Server) string {
	if s, ok := s.(*Redis); ok {
		return s.Addr()
	}
	return s.(interface{ URL() string }).URL()
}

// ConnectByProxy returns a broker on a new client, which reaches s only through a new proxy.
func ConnectByProxy(t testing.TB, s Server) (broker.Broker, *Proxy) {
	p := StartProxy(t, strings.TrimPrefix(Address(s), natsScheme))
	if s, ok := s.(*Redis); ok {
		return redis.New(s.Client(goredis.Options{Addr: p.Addr()})), p
	}
	return nats.New(ConnectNATS(t, natsScheme+p.Addr(), natsgo.IgnoreDiscoveredServers())), p
}
