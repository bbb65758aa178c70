// Package servers starts the servers of brokers on loopback, for tests. Each
// server and client ends with the test that made it.
package servers

import (
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pollmux/pollmux/broker"
)

// Patience bounds every wait. Only a failing test uses it up.
const Patience = 30 * time.Second

// Server is what NATS and Redis have in common.
type Server interface {
	// Connect returns a broker on a new client. An empty prefix keeps the default.
	Connect(prefix string) broker.Broker
	// Subscriptions counts those to rooms under the default prefix, over all clients.
	Subscriptions() int
	// PublishRaw sends bytes as a program other than pollmux would. It does not escape room.
	PublishRaw(room, data string)
	// DeleteLog removes the history of a room under the default prefix. It does not escape room.
	DeleteLog(room string)
	// Kill ends the server. NATS keeps its logs, and Redis loses them unless it
	// was started with "--appendonly", "yes".
	Kill()
	// Start follows Kill. It tries until it gets the port: a process that another
	// test is starting holds a copy of each listener for a moment.
	Start()
}

// Each runs test in parallel, once with Redis and once with NATS and JetStream.
func Each(t *testing.T, test func(*testing.T, Server)) {
	t.Parallel()
	t.Run("nats", func(t *testing.T) { t.Parallel(); test(t, StartNATS(t, natsserver.Options{JetStream: true})) })
	t.Run("redis", func(t *testing.T) { t.Parallel(); test(t, StartRedis(t)) })
}

// Eventually waits until done, and fails the test if that takes too long.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting until " + what)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

// freePort picks below the kernel's ephemeral range, so that no outgoing
// connection takes the port while its server is down.
func freePort(t testing.TB) (port int) {
	Eventually(t, "a port is free", func() bool {
		port = 12_000 + rand.IntN(20_000)
		listener, err := net.Listen("tcp", loopback(port))
		return err == nil && listener.Close() == nil
	})
	return port
}
