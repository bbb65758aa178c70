//go:build unix

package brokers

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"
	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/integration/internal/servers"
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
	p := openLog(t, b, 5)
	p.roundTrip("room")
	p.add("kept", "x")
	resume := pause()

	var calling sync.WaitGroup
	expectFailure := func(name string, call func(context.Context) error) {
		calling.Go(func() {
			ctx, cancel := context.WithTimeout(p.ctx, 300*time.Millisecond)
			defer cancel()
			start := time.Now()
			// The client library would wait for a minute.
			if err := call(ctx); err == nil || time.Since(start) > servers.Patience/2 {
				t.Errorf("%s = %v after %v", name, err, time.Since(start))
			}
		})
	}
	large := make([]byte, 512<<10)
	for range 24 {
		expectFailure("a large Publish", func(ctx context.Context) error { return p.Publish(ctx, "nobody", large) })
		expectFailure("a large Append", func(ctx context.Context) error {
			_, err := p.log.Append(ctx, "large", 1, large, p.keep)
			return err
		})
	}
	calling.Wait()
	clear(large) // the link must not be reading it
	expectFailure("Publish", func(ctx context.Context) error { return p.Publish(ctx, "nobody", nil) })
	expectFailure("Subscribe", func(ctx context.Context) error { return p.Subscribe(ctx, "new") })
	expectFailure("Read", func(ctx context.Context) error {
		_, _, _, err := p.log.Read(ctx, "kept", newest, 1, p.keep)
		return err
	})
	calling.Wait()
	p.awaitUnheard(1)

	resume()
	p.awaitHeard(p.probe, "room")
	p.awaitUnheard(0)
	if p.reported() == "" {
		t.Error("nothing was reported")
	}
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
