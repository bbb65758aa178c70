package brokers

import (
	"context"
	"math/rand/v2"
	"net"
	"os/exec"
	"strconv"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"
	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"go.uber.org/goleak"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/internal/tools/need"
)

func TestMain(m *testing.M) {
	logging.Disable()
	goleak.VerifyTestMain(m)
}

// patience bounds every wait. Only a failing test uses it up.
const patience = 30 * time.Second

// server is a broker's server on loopback.
type server interface {
	// connect returns a broker on a new client. An empty prefix keeps the default.
	connect(prefix string) broker.Broker
	// subscriptions counts them over all clients that use the default prefix.
	subscriptions() int
	// publishRaw sends bytes as a program other than pollmux would.
	publishRaw(room, data string)
	kill()
	// start tries until it gets the port: a process that another test is
	// starting holds a copy of each listener for a moment.
	start()
}

// eachServer runs test once with each server.
func eachServer(t *testing.T, test func(*testing.T, server)) {
	t.Parallel()
	t.Run("nats", func(t *testing.T) { t.Parallel(); test(t, startNATS(t, natsserver.Options{})) })
	t.Run("redis", func(t *testing.T) { t.Parallel(); test(t, startRedis(t)) })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting until " + what)
		}
	}
}

func loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

// freePort picks below the kernel's ephemeral range, so that no outgoing
// connection takes the port while its server is down.
func freePort(t *testing.T) (port int) {
	eventually(t, "a port is free", func() bool {
		port = 12_000 + rand.IntN(20_000)
		listener, err := net.Listen("tcp", loopback(port))
		return err == nil && listener.Close() == nil
	})
	return port
}

type natsServer struct {
	t       *testing.T
	options natsserver.Options
	running *natsserver.Server
}

func startNATS(t *testing.T, options natsserver.Options) *natsServer {
	options.Host, options.Port, options.NoSigs, options.NoLog = "127.0.0.1", freePort(t), true, true
	s := &natsServer{t: t, options: options}
	s.start()
	t.Cleanup(s.kill)
	return s
}

func (s *natsServer) start() {
	s.t.Helper()
	eventually(s.t, "nats-server listens", func() bool {
		var err error
		s.running, err = natsserver.NewServer(s.options.Clone())
		must(s.t, err)
		if s.running.Start(); s.running.Addr() == nil {
			s.kill()
			return false
		}
		return true
	})
}

func (s *natsServer) kill() {
	s.running.Shutdown()
	s.running.WaitForShutdown()
}

func (s *natsServer) client(options ...natsgo.Option) *natsgo.Conn {
	options = append(options, natsgo.MaxReconnects(-1), natsgo.Timeout(patience),
		natsgo.ReconnectWait(10*time.Millisecond), natsgo.ReconnectJitter(0, 0),
		natsgo.ErrorHandler(func(*natsgo.Conn, *natsgo.Subscription, error) {}))
	conn, err := natsgo.Connect("nats://"+loopback(s.options.Port), options...)
	must(s.t, err)
	s.t.Cleanup(conn.Close)
	return conn
}

func (s *natsServer) connect(prefix string) broker.Broker {
	if prefix == "" {
		return nats.New(s.client())
	}
	return nats.New(s.client(), nats.WithPrefix(prefix))
}

func (s *natsServer) subscriptions() (count int) {
	report, err := s.running.Connz(nil)
	must(s.t, err)
	for _, conn := range report.Conns {
		count += int(conn.NumSubs)
	}
	return count
}

func (s *natsServer) publishRaw(room, data string) {
	conn := s.client()
	must(s.t, conn.Publish("pollmux."+room, []byte(data)))
	must(s.t, conn.Flush())
}

type redisServer struct {
	t       *testing.T
	port    int
	args    []string
	admin   *goredis.Client
	running *exec.Cmd
	exited  context.Context
}

func startRedis(t *testing.T, args ...string) *redisServer {
	s := &redisServer{t: t, port: freePort(t)}
	s.args = append([]string{
		need.Program(t, "redis-server"),
		"--bind", "127.0.0.1", "--port", strconv.Itoa(s.port), "--save", "", "--dir", t.TempDir(),
	}, args...)
	s.admin = s.client(goredis.Options{})
	s.launch()
	t.Cleanup(s.kill)
	s.start()
	return s
}

func (s *redisServer) start() {
	s.t.Helper()
	eventually(s.t, "redis-server answers", func() bool {
		if s.exited.Err() != nil {
			s.launch()
		}
		conn, err := net.Dial("tcp", loopback(s.port))
		return err == nil && conn.Close() == nil && s.admin.Ping(s.t.Context()).Err() == nil
	})
}

func (s *redisServer) launch() {
	process := exec.Command(s.args[0], s.args[1:]...)
	must(s.t, process.Start())
	exited, markExited := context.WithCancel(context.Background())
	s.running, s.exited = process, exited
	go func() {
		defer markExited()
		_ = process.Wait()
	}()
}

func (s *redisServer) kill() {
	_ = s.running.Process.Kill() // it may be dead already
	<-s.exited.Done()
}

func (s *redisServer) client(options goredis.Options) *goredis.Client {
	options.Addr, options.DialerRetries = loopback(s.port), 1
	client := goredis.NewClient(&options)
	s.t.Cleanup(func() { client.Close() })
	return client
}

func (s *redisServer) connect(prefix string) broker.Broker {
	if prefix == "" {
		return redis.New(s.client(goredis.Options{}))
	}
	return redis.New(s.client(goredis.Options{}), redis.WithPrefix(prefix))
}

func (s *redisServer) subscriptions() (count int) {
	channels, err := s.admin.PubSubChannels(s.t.Context(), "pollmux:*").Result()
	must(s.t, err)
	subscribers, err := s.admin.PubSubNumSub(s.t.Context(), channels...).Result()
	must(s.t, err)
	for _, n := range subscribers {
		count += int(n)
	}
	return count
}

func (s *redisServer) publishRaw(room, data string) {
	must(s.t, s.admin.Publish(s.t.Context(), "pollmux:"+room, data).Err())
}
