package history

import (
	"bufio"
	"fmt"
	"io"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	natsgo "github.com/nats-io/nats.go"
	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

const (
	// childBroker is the variable that gives a node in another process its broker.
	childBroker  = "POLLMUX_TEST_BROKER"
	childTimeout = 2 * time.Second
)

// serveAsChild makes the test binary a node that tracks each connection, until its input ends.
func serveAsChild(address string) {
	b := redis.New(goredis.NewClient(&goredis.Options{Addr: address}))
	if strings.HasPrefix(address, "nats:") {
		conn, err := natsgo.Connect(address)
		if err != nil {
			panic(err)
		}
		b = nats.New(conn)
	}
	ws := router.New(router.WithBroker(b), router.WithPresenceTimeout(childTimeout))
	ws.Use(json.Middleware())
	ws.UseOpen(func(c *router.Context) {
		if c.Error = c.Join("plain"); c.Error == nil {
			c.Error = c.Track("plain", "doomed", 1)
		}
	})
	fmt.Println(httptest.NewServer(ws).Listener.Addr())
	_, _ = io.Copy(io.Discard, os.Stdin)
	os.Exit(0)
}

// startProcess runs a node on the cluster's broker, and returns its URL.
func (c *cluster) startProcess(program string) (url string, process *os.Process) {
	var address string
	switch s := c.server.(type) {
	case *servers.Redis:
		address = s.Addr()
	case *servers.NATS:
		address = s.URL()
	}
	command := exec.Command(program)
	command.Env = append(os.Environ(), childBroker+"="+address)
	_, err := command.StdinPipe() // it ends with this process
	must(c.t, err)
	output, err := command.StdoutPipe()
	must(c.t, err)
	must(c.t, command.Start())
	c.t.Cleanup(func() {
		_ = command.Process.Kill() // it may be dead already
		_ = command.Wait()
	})
	line, err := bufio.NewReader(output).ReadString('\n')
	must(c.t, err)
	return "ws://" + strings.TrimSpace(line), command.Process
}

// Package rooms checks how soon, on a clock that no load disturbs.
func TestKilledNodeLeaves(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		c.options = []router.Option{router.WithPresenceTimeout(childTimeout)}
		a := c.node()
		a.tracked("plain", "ann", 1)
		w := a.watcher(asJSON, "plain")
		self, err := os.Executable()
		must(t, err)
		url, process := c.startProcess(self)
		dial(t, url, asJSON)
		w.awaitPresent("ann=1 doomed=1")

		must(t, process.Kill())
		killed := time.Now()
		w.awaitPresent("ann=1")
		t.Logf("its member left after %v, with a timeout of %v", time.Since(killed), childTimeout)
		a.awaitPresence("plain", "ann=1")
	})
}
