package once

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	natsgo "github.com/nats-io/nats.go"
	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

const (
	// brokerVariable makes the test binary a node, and gives it its broker.
	brokerVariable = "POLLMUX_TEST_BROKER"
	natsScheme     = "nats://"
	room           = "numbers"
)

func TestMain(m *testing.M) {
	logging.Disable()
	if address := os.Getenv(brokerVariable); address != "" {
		serve(address)
		return
	}
	m.Run()
}

// serve prints the node's address, and then a byte for each run of /say, until its input ends.
func serve(address string) {
	b := redis.New(goredis.NewClient(&goredis.Options{Addr: address}))
	if strings.HasPrefix(address, natsScheme) {
		conn, err := natsgo.Connect(address, natsgo.MaxReconnects(-1), natsgo.ReconnectWait(10*time.Millisecond), natsgo.IgnoreDiscoveredServers())
		if err != nil {
			panic(err)
		}
		b = nats.New(conn)
	}
	ws := router.New(router.WithBroker(b), router.WithLogger(slog.New(slog.DiscardHandler)),
		router.WithHistory(func(string) bool { return true }, historySize, time.Hour))
	ws.Use(json.Middleware())
	ws.Bind("/follow", router.Follow[int](func(c *router.Context, _ struct{}, since string) error { return c.Follow(room, since) }))
	ws.Bind("/say", router.Typed(func(c *router.Context, number int) (struct{}, error) {
		fmt.Print(".")
		return struct{}{}, c.Publish(room, router.Keyed(c.Key(), number))
	}))
	fmt.Println(httptest.NewServer(ws).Listener.Addr())
	_, _ = io.Copy(io.Discard, os.Stdin)
}

// node is a process, which reaches the broker through a link of its own.
type node struct {
	address    string
	brokerLink *servers.Proxy
	process    *os.Process
}

// startNode adds the runs of the node's /say to runs.
func startNode(t *testing.T, server servers.Server, runs *atomic.Int64) *node {
	target, isNATS := strings.CutPrefix(servers.Address(server), natsScheme)
	link := servers.StartProxy(t, target)
	address := link.Addr()
	if isNATS {
		address = natsScheme + address
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0])
	cmd.Env = append(os.Environ(), brokerVariable+"="+address)
	output := start(t, cmd)
	line, err := output.ReadString('\n')
	must(t, err)
	go func() {
		for _, err := output.ReadByte(); err == nil; _, err = output.ReadByte() {
			runs.Add(1)
		}
	}()
	return &node{address: strings.TrimSpace(line), brokerLink: link, process: cmd.Process}
}

// start runs a command until the test ends, and returns its output. Its input stays open that long.
func start(t *testing.T, cmd *exec.Cmd) *bufio.Reader {
	cmd.Stderr = os.Stderr
	_, err := cmd.StdinPipe()
	must(t, err)
	output, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	return bufio.NewReader(output)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
