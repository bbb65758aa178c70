package restart

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/redis/go-redis/v9/logging"

	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/internal/tools/load/app"
	"github.com/pollmux/pollmux/router"
)

var (
	followers = flag.Int("followers", 60, "connections that follow the room")
	rate      = flag.Int("rate", 100, "publishes a second")
	drain     = flag.Duration("drain", 200*time.Millisecond, "time over which a node closes its connections")
)

type node struct {
	addr string
	http *http.Server
	ws   *router.Router
}

func (n *node) start(t *testing.T, broker servers.Server) {
	n.ws = router.New(app.History(), router.WithDrain(*drain), router.WithBroker(broker.Connect("")))
	app.Follow(n.ws)
	n.http = &http.Server{Addr: n.addr, Handler: n.ws}
	ln, err := router.Listen(n.http)
	if err != nil {
		t.Fatal(err)
	}
	n.addr = ln.Addr().String()
	go func(srv *http.Server) { _ = srv.Serve(ln) }(n.http)
}

func (n *node) stop(t *testing.T) {
	ctx, cancel := context.WithTimeout(context.Background(), servers.Patience)
	defer cancel()
	if err := n.http.Close(); err != nil {
		t.Error(err)
	}
	if err := n.ws.Shutdown(ctx); err != nil {
		t.Error(err)
	}
}

// awaitPublishes waits until the room has moved on a few times.
func (n *node) awaitPublishes(t *testing.T) {
	seen := map[string]bool{}
	servers.Eventually(t, "the room gets messages", func() bool {
		if position, err := n.ws.Position(app.Room); err == nil {
			seen[position] = true
		}
		return len(seen) > 5
	})
}

func TestFollowersMissNothing(t *testing.T) {
	logging.Disable()
	loadtest := filepath.Join(t.TempDir(), "loadtest")
	if output, err := exec.Command("go", "build", "-o", loadtest, "github.com/pollmux/pollmux/cmd/loadtest").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	servers.Each(t, func(t *testing.T, broker servers.Server) {
		nodes := []*node{{addr: "127.0.0.1:0"}, {addr: "127.0.0.1:0"}, {addr: "127.0.0.1:0"}}
		for _, n := range nodes {
			n.start(t, broker)
			defer n.stop(t)
		}
		var stdout, stderr bytes.Buffer
		cmd := exec.CommandContext(t.Context(), loadtest, "-mode=follow", "-json", "-duration=5m",
			fmt.Sprint("-conns=", *followers), fmt.Sprint("-rate=", *rate),
			"-url", nodes[0].addr, "-also", nodes[1].addr, "-also", nodes[2].addr)
		cmd.Stdout, cmd.Stderr = &stdout, &stderr
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		for i, n := range nodes {
			n.awaitPublishes(t)
			n.stop(t)
			nodes[(i+1)%len(nodes)].awaitPublishes(t)
			n.start(t, broker)
		}
		nodes[0].awaitPublishes(t)
		if err := cmd.Process.Signal(os.Interrupt); err != nil {
			t.Fatal(err)
		}
		if err := cmd.Wait(); err != nil {
			t.Errorf("%v\n%s", err, &stderr)
		}

		var report struct{ Messages, Errors, Reconnects int }
		if err := json.Unmarshal(stdout.Bytes(), &report); err != nil {
			t.Fatal(err)
		}
		if report.Errors > 0 || report.Reconnects < *followers || report.Messages == 0 || report.Messages%*followers != 0 {
			t.Error("every follower should have reconnected, and got the same messages")
		}
		t.Log(&stdout)
	})
}
