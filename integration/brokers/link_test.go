package brokers

import (
	"bytes"
	"context"
	"errors"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"
	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

func TestManyRoomsSubscribeAtOnce(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		p := openProbe(t, s.Connect(""))
		var subscribing sync.WaitGroup
		for i := range 300 {
			subscribing.Go(func() {
				if err := p.Subscribe(p.ctx, strconv.Itoa(i)); err != nil {
					t.Error(err)
				}
			})
		}
		if subscribing.Wait(); s.Subscriptions() != 300 {
			t.Errorf("the server has %d subscriptions", s.Subscriptions())
		}
	})
}

func TestFailedSubscriptionIsNotRestored(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		p := openProbe(t, s.Connect(""))
		p.roundTrip("left")
		s.Kill()
		brief, cancel := context.WithTimeout(p.ctx, time.Second)
		defer cancel()
		if p.Subscribe(brief, "failed") == nil {
			t.Error("Subscribe succeeded without a server")
		}
		_ = p.Unsubscribe(p.ctx, "left") // final, with or without an error
		s.Start()
		servers.Eventually(t, "the link is back", func() bool { return p.Subscribe(p.ctx, "new") == nil })
		if s.Subscriptions() != 1 {
			t.Errorf("the server has %d subscriptions, want only the new one", s.Subscriptions())
		}
	})
}

func TestNATSRefusals(t *testing.T) {
	t.Parallel()
	deny := &natsserver.SubjectPermission{Deny: []string{"pollmux.secret"}}
	s := servers.StartNATS(t, natsserver.Options{MaxPayload: 1024, Users: []*natsserver.User{
		{Username: "node", Password: "test", Permissions: &natsserver.Permissions{Publish: deny, Subscribe: deny}},
	}})
	conn := s.Client(natsgo.UserInfo("node", "test"))
	p := openProbe(t, nats.New(conn))
	check := func(err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	check(p.Subscribe(p.ctx, "secret"), natsgo.ErrPermissionViolation)
	check(p.Publish(p.ctx, "secret", nil), natsgo.ErrPermissionViolation)
	check(p.Publish(p.ctx, "open", make([]byte, 1025)), natsgo.ErrMaxPayload)
	p.roundTrip("open")
	conn.Close()
	check(p.Publish(p.ctx, "open", nil), natsgo.ErrConnectionClosed)
}

func TestRedisRefusals(t *testing.T) {
	t.Parallel()
	s := servers.StartRedis(t, "--user", "node", "on", ">test", "+@all", "resetchannels", "&pollmux:open*")
	for _, protocol := range []int{2, 3} {
		p := openProbe(t, redis.New(s.Client(goredis.Options{Username: "node", Password: "test", Protocol: protocol})))
		p.roundTrip("open1")
		for _, err := range []error{p.Subscribe(p.ctx, "secret"), p.Publish(p.ctx, "secret", nil)} {
			if err == nil || !strings.Contains(err.Error(), "NOPERM") {
				t.Errorf("RESP%d: got %v, want NOPERM", protocol, err)
			}
		}
		p.roundTrip("open2")
	}
	p := openProbe(t, redis.New(s.Client(goredis.Options{Username: "node", Password: "wrong"})))
	if err := p.Subscribe(p.ctx, "open"); err == nil || !strings.Contains(err.Error(), "WRONGPASS") {
		t.Errorf("got %v, want WRONGPASS", err)
	}
}

// faultyConn passes each write through a function that may lose it or fail it.
type faultyConn struct {
	net.Conn
	write func(conn net.Conn, data []byte) (int, error)
}

func (c faultyConn) Write(data []byte) (int, error) { return c.write(c.Conn, data) }

func faultyClient(s *servers.Redis, write func(net.Conn, []byte) (int, error)) *goredis.Client {
	return s.Client(goredis.Options{Dialer: func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		return faultyConn{conn, write}, nil
	}})
}

// clientThatLosesAnAnswer does so for the first command that holds "unanswered".
func clientThatLosesAnAnswer(s *servers.Redis) *goredis.Client {
	var cut atomic.Bool
	return faultyClient(s, func(conn net.Conn, data []byte) (int, error) {
		n, err := conn.Write(data)
		if bytes.Contains(data, []byte("unanswered")) && !cut.Swap(true) {
			_, _ = conn.Read(make([]byte, 64))
			_ = conn.(*net.TCPConn).CloseRead()
		}
		return n, err
	})
}

func TestRedisPublishIsNotRepeatedWhenItsAnswerIsLost(t *testing.T) {
	t.Parallel()
	p := openProbe(t, redis.New(clientThatLosesAnAnswer(servers.StartRedis(t))))
	p.roundTrip("room")
	if p.Publish(p.ctx, "room", []byte("unanswered")) == nil {
		t.Error("Publish succeeded without an answer")
	}
	p.expect("room=unanswered")
	p.roundTrip("next")
}

func TestRedisAppendIsNotRepeatedWhenItsAnswerIsLost(t *testing.T) {
	t.Parallel()
	p := openLog(t, redis.New(clientThatLosesAnAnswer(servers.StartRedis(t))), 5)
	p.add("room", "first")
	if _, err := p.log.Append(p.ctx, "room", 1, packetOf("unanswered"), p.keep); err == nil {
		t.Error("Append succeeded without an answer")
	}
	p.expectRead("room", newest, 5, "first", "unanswered")
}

func TestRedisSilentConnectionIsReplaced(t *testing.T) {
	t.Parallel()
	s := servers.StartRedis(t)
	var subscriber, silenced atomic.Pointer[net.TCPConn]
	client := faultyClient(s, func(conn net.Conn, data []byte) (int, error) {
		tcp := conn.(*net.TCPConn)
		if tcp == silenced.Load() {
			return len(data), nil
		}
		if bytes.Contains(data, []byte("subscribe")) {
			subscriber.Store(tcp)
		}
		return conn.Write(data)
	})
	p := openProbe(t, redis.New(client, redis.WithPingInterval(50*time.Millisecond)))
	must(t, p.Subscribe(p.ctx, "old"))
	silenced.Store(subscriber.Load())
	must(t, p.Subscribe(p.ctx, "new"))
	servers.Eventually(t, "a new connection has both rooms", func() bool {
		return subscriber.Load() != silenced.Load() && s.Subscriptions() == 2
	})
}
