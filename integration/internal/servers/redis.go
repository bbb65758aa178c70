package servers

import (
	"context"
	"net"
	"os/exec"
	"strconv"
	"testing"

	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/internal/rooms/cluster"
	"github.com/pollmux/pollmux/internal/tools/need"
)

// Redis is a redis-server process.
type Redis struct {
	// Admin is a client of the default user.
	Admin *goredis.Client

	t       testing.TB
	port    int
	args    []string
	running *exec.Cmd
	exited  context.Context
}

// StartRedis adds args to the command line. It skips the test if redis-server is missing.
func StartRedis(t testing.TB, args ...string) *Redis {
	return startRedis(t, nil, append([]string{"--save", ""}, args...))
}

// startRedis puts first where a configuration file must stand.
func startRedis(t testing.TB, first, args []string) *Redis {
	s := &Redis{t: t, port: freePort(t)}
	s.args = append([]string{need.Program(t, "redis-server")}, first...)
	s.args = append(s.args, "--bind", "127.0.0.1", "--port", strconv.Itoa(s.port), "--dir", t.TempDir())
	s.args = append(s.args, args...)
	s.Admin = s.Client(goredis.Options{})
	s.launch()
	t.Cleanup(s.Kill)
	s.Start()
	return s
}

// Addr is where clients connect.
func (s *Redis) Addr() string { return loopback(s.port) }

func (s *Redis) Start() {
	s.t.Helper()
	Eventually(s.t, "redis-server answers", func() bool {
		if s.exited.Err() != nil {
			s.launch()
		}
		conn, err := net.Dial("tcp", s.Addr())
		return err == nil && conn.Close() == nil && s.answers()
	})
}

// answers is false while the server loads its data. A test may have renamed PING.
func (s *Redis) answers() bool {
	err := s.Admin.Ping(s.t.Context()).Err()
	return err == nil || goredis.HasErrorPrefix(err, "unknown command")
}

func (s *Redis) launch() {
	process := exec.Command(s.args[0], s.args[1:]...)
	must(s.t, process.Start())
	exited, markExited := context.WithCancel(context.Background())
	s.running, s.exited = process, exited
	go func() {
		defer markExited()
		_ = process.Wait()
	}()
}

func (s *Redis) Kill() {
	_ = s.running.Process.Kill() // it may be dead already
	<-s.exited.Done()
}

// Client sets the address in options, unless they have one.
func (s *Redis) Client(options goredis.Options) *goredis.Client {
	if options.Addr == "" {
		options.Addr = s.Addr()
	}
	options.DialerRetries = 1
	client := goredis.NewClient(&options)
	s.t.Cleanup(func() { client.Close() })
	return client
}

// Do runs a command that must succeed.
func (s *Redis) Do(args ...any) {
	s.t.Helper()
	must(s.t, s.Admin.Do(s.t.Context(), args...).Err())
}

func (s *Redis) Connect(prefix string) broker.Broker {
	if prefix == "" {
		return redis.New(s.Client(goredis.Options{}))
	}
	return redis.New(s.Client(goredis.Options{}), redis.WithPrefix(prefix))
}

func (s *Redis) Subscriptions() (count int) {
	channels, err := s.Admin.PubSubChannels(s.t.Context(), "pollmux:*").Result()
	must(s.t, err)
	subscribers, err := s.Admin.PubSubNumSub(s.t.Context(), channels...).Result()
	must(s.t, err)
	for channel, n := range subscribers {
		if !cluster.IsChannel(channel[len("pollmux:"):]) {
			count += int(n)
		}
	}
	return count
}

func (s *Redis) PublishRaw(room, data string) { s.Do("publish", "pollmux:"+room, data) }

func (s *Redis) DeleteLog(room string) { s.Do("del", "pollmux-log:"+room) }
