package history

import (
	"bufio"
	"fmt"
	"io"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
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

	releasedCommit = "470823f"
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

// buildReleasedNode compiles testdata/released in a copy of the released commit.
func buildReleasedNode(dir string) (program string, err error) {
	program, archive := filepath.Join(dir, "node"), filepath.Join(dir, "released.tar")
	run := func(in string, command ...string) {
		if err == nil {
			step := exec.Command(command[0], command[1:]...)
			step.Dir, step.Env = in, append(os.Environ(), "GOWORK="+filepath.Join(dir, "go.work"))
			if output, failure := step.CombinedOutput(); failure != nil {
				err = fmt.Errorf("%s: %w\n%s", command, failure, output)
			}
		}
	}
	run("../..", "git", "archive", "--output", archive, releasedCommit)
	run(dir, "tar", "-xf", archive)
	if err == nil {
		err = os.CopyFS(filepath.Join(dir, "integration", "released"), os.DirFS("testdata/released"))
	}
	run(dir, "go", "build", "-buildvcs=false", "-o", program, "./integration/released")
	return program, err
}

func TestReleasedNodeSharesPlainRooms(t *testing.T) {
	if exec.Command("git", "cat-file", "-e", releasedCommit+"^{commit}").Run() != nil {
		t.Skip("this copy lacks the git history with the released commit " + releasedCommit)
	}
	dir := t.TempDir()
	build := sync.OnceValues(func() (string, error) { return buildReleasedNode(dir) })
	onBrokers(t, func(t *testing.T, c *cluster) {
		program, err := build()
		must(t, err)
		url, _ := c.startProcess(program)
		a := c.node()
		old, current := dial(t, url, asJSON), a.member(asJSON, "plain")
		old.send("/join", "plain")
		old.expect("true")

		old.send("/publish", 1)
		old.expect("1")
		current.expect("1")
		a.count("plain", 2, 2)
		old.expect("2")
		current.expect("2")

		// The packets that it does not know reach none of its clients.
		must(t, current.Track("plain", "ann", 1))
		c.node().awaitPresence("plain", "ann=1")
		must(t, a.Publish("plain", router.Named("/news", "text")))
		if m := old.next(); m.Path != "/news" || m.Room != "plain" || string(m.Data) != `{"message":"text"}` {
			t.Errorf("the released node sent %+v (%s)", m, m.Data)
		}
		must(t, a.Disconnect("plain", 4000, ""))
		a.count("plain", 3, 3)
		old.expect("3")

		// In a kept room its members get the messages, without positions.
		old.send("/join", "room")
		old.expect("true")
		a.count("room", 4, 4)
		old.expect("4")
	})
}
