//go:build unix

package brokers

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"
	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

const quickPing = 500 * time.Millisecond

func TestNoCallOutlastsItsDeadlineOnAStoppedServer(t *testing.T) {
	t.Parallel()
	t.Run("nats", func(t *testing.T) {
		t.Parallel()
		s := servers.StartNATSProcess(t)
		testStoppedServer(t, nats.New(servers.ConnectNATS(t, s.URL), nats.WithPingInterval(quickPing)), s.Pause)
	})
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		s := servers.StartRedis(t)
		patient := s.Client(goredis.Options{ReadTimeout: time.Minute})
		testStoppedServer(t, redis.New(patient, redis.WithPingInterval(quickPing)), s.Pause)
	})
}

func testStoppedServer(t *testing.T, b broker.Broker, pause func() (resume func())) {
	history := router.WithHistory(func(room string) bool { return room == "kept" }, 5, time.Minute)
	n := startNodeWith(t, []router.Option{router.WithBroker(b), history})
	c := n.member("", "room")
	must(t, n.Publish("kept", "x"))
	resume := pause()

	var calling sync.WaitGroup
	expectFailure := func(name string, call func() error) {
		calling.Go(func() {
			start := time.Now()
			// The client library would wait for a minute. Package rooms holds the 5 s on a fake clock.
			if err := call(); err == nil || time.Since(start) > 10*time.Second {
				t.Errorf("%s = %v after %v", name, err, time.Since(start))
			}
		})
	}
	large := make([]byte, 512<<10)
	for range 24 {
		expectFailure("a large Publish", func() error { return n.Publish("nobody", large) })
		expectFailure("a large Publish with history", func() error { return n.Publish("kept", large) })
	}
	n.awaitUnheard(1)
	expectFailure("Publish", func() error { return n.Publish("nobody", "x") })
	expectFailure("Join", func() error { return c.Join("new") })
	expectFailure("Position", func() error { _, err := n.Position("kept"); return err })
	calling.Wait()
	n.awaitLog("the link to the broker failed")

	resume()
	n.awaitUnheard(0)
	c.awaitHeard(startNode(t, b), "room")
}

// A command that the router has given up on holds a connection of the pool, so
// there are never more of them than connections.
func TestRedisCommandsLeftBehindAreBoundedByThePool(t *testing.T) {
	t.Parallel()
	const pool, calls = 3, 50
	s := servers.StartRedis(t)
	p := openLog(t, redis.New(s.Client(goredis.Options{PoolSize: pool, ReadTimeout: -1})), 5)
	p.add("room", "x")
	resume := s.Pause()
	ctx, cancel := context.WithTimeout(p.ctx, 100*time.Millisecond)
	defer cancel()
	var running atomic.Int32
	for range calls {
		for _, call := range []func(){
			func() { _ = p.Publish(ctx, "room", nil) },
			func() { _, _ = p.log.Append(ctx, "room", 1, packetOf("x"), p.keep) },
			func() { _, _, _, _ = p.log.Read(ctx, "room", newest, 1, p.keep) },
		} {
			running.Add(1)
			go func() {
				defer running.Add(-1)
				call()
			}()
		}
	}
	servers.Eventually(t, "the calls without a connection return", func() bool { return running.Load() <= pool })
	resume()
	servers.Eventually(t, "the others return", func() bool { return running.Load() == 0 })
}

// A host that is gone sends no reset. With Redis's defaults, the cluster then
// declares itself down, which stops the logs but not the plain rooms.
func TestRedisClusterLosesAMasterSilently(t *testing.T) {
	t.Parallel()
	cluster := servers.StartRedisCluster(t, 3)
	connect := func() *node {
		client := cluster.Client(func(o *goredis.ClusterOptions) { o.ReadTimeout = 2 * quickPing })
		return startNode(t, redis.New(client, redis.WithPingInterval(quickPing)))
	}
	a, b := connect(), connect()
	rooms := numbers(0, 12) // on all three masters
	c := b.member("", rooms...)
	c.expectHeard(a, rooms...)
	for _, s := range cluster {
		s.Do("config", "set", "cluster-require-full-coverage", "yes")
	}

	lost := slices.IndexFunc(cluster, func(s *servers.Redis) bool { return s.Subscriptions() > 0 })
	cluster[lost].Pause()
	b.awaitUnheard(len(rooms))
	cluster.AwaitFailure(cluster[lost])
	b.awaitUnheard(0)
	c.awaitHeard(a, rooms...)
}

func TestNATSLeavesASilentServer(t *testing.T) {
	t.Parallel()
	silent, other := servers.StartNATSProcess(t), servers.StartNATS(t, natsserver.Options{})
	conn := servers.ConnectNATS(t, strings.Join([]string{silent.URL, other.URL()}, ","), natsgo.DontRandomize())
	n := startNode(t, nats.New(conn, nats.WithPingInterval(quickPing)))
	c := n.member("", "room")
	silent.Pause()
	n.awaitUnheard(1)
	n.awaitLog("does not answer")
	n.awaitUnheard(0)
	c.expectHeard(startNode(t, other.Connect("")), "room")
}
