//go:build unix

package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// Left to itself, nginx drops Upgrade, buffers responses, and asks the servers in turn.
const nginxConfiguration = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
    upstream nodes { server %s; server %s; }
    server {
        listen %s;
        location / { proxy_pass http://nodes; proxy_set_header Host $http_host; }
    }
}`

func start(t *testing.T, network, address, program string, args ...string) {
	cmd := exec.CommandContext(t.Context(), need.Program(t, program), args...)
	cmd.Dir, cmd.Stderr = t.TempDir(), t.Output()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	wstest.Until(t, program+" listens", func() bool {
		conn, err := net.Dial(network, address)
		return err == nil && conn.Close() == nil
	})
}

func TestBehindAProxyWithoutWebSockets(t *testing.T) {
	socket := wstest.SocketPath(t)
	start(t, "unix", socket, "redis-server", "--port", "0", "--unixsocket", socket, "--save", "")
	store := goredis.NewClient(&goredis.Options{Network: "unix", Addr: socket})
	defer store.Close()

	var (
		shared    = newBoard(t) // for its database
		tokens    = newTokens(6 * time.Second)
		nodes     [2]*router.Router
		addresses [2]string
		posts     [2]atomic.Int64
	)
	for i := range nodes {
		nodes[i] = router.New(router.WithHTTPTransport(), router.WithBroker(redis.New(store)))
		defer func() { _ = nodes[i].Shutdown(context.Background()) }()
		nodes[i].Use(json.Middleware())
		b := &board{ws: nodes[i], posts: shared.posts, tokens: tokens}
		b.bind()
		handler := routes(b)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Query().Get("pollmux") == "session" {
				posts[i].Add(1)
			}
			handler.ServeHTTP(w, r)
		}))
		defer server.Close()
		addresses[i] = server.Listener.Addr().String()
	}

	free := httptest.NewServer(nil)
	free.Close()
	front, folder := free.Listener.Addr().String(), t.TempDir()
	file := filepath.Join(folder, "nginx.conf")
	if err := os.WriteFile(file, fmt.Appendf(nil, nginxConfiguration, addresses[0], addresses[1], front), 0o600); err != nil {
		t.Fatal(err)
	}
	start(t, "tcp", front, "nginx", "-p", folder, "-c", file, "-e", "stderr")

	runInBrowser(t, "proxy.test.js", "BOARD_URL="+free.URL)
	if accepted := nodes[0].Stats().Accepted + nodes[1].Stats().Accepted; accepted != 2 {
		t.Errorf("two users made %d connections", accepted)
	}
	if posts[0].Load() < 5 || posts[1].Load() < 5 {
		t.Errorf("the nodes had %d and %d requests for sessions", posts[0].Load(), posts[1].Load())
	}
}
