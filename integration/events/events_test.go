//go:build unix

package events

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-chi/chi/v5/middleware"
	"github.com/gorilla/handlers"
	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

var rooms = []string{"a", "b"}

func newRouter(t *testing.T, broker servers.Server) *router.Router {
	return wstest.NewRouter(t, router.WithBroker(broker.Connect("")), router.WithHistory(func(string) bool { return true }, 10_000, time.Minute))
}

// node can be stopped, and started again at its address.
type node struct {
	*testing.T
	broker     servers.Server
	middleware func(http.Handler) http.Handler
	http2      bool
	addr       string

	ws       *router.Router
	web      *httptest.Server
	requests atomic.Int64
}

func (n *node) start() {
	ws := newRouter(n.T, n.broker)
	n.ws, n.web = ws, httptest.NewUnstartedServer(n.middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if n.requests.Add(1); r.URL.Path != "/events" {
			fmt.Fprint(w, "<!doctype html>")
		} else if err := ws.ServeEvents(w, r, rooms); err != nil || n.http2 != (r.ProtoMajor == 2) {
			n.Errorf("over %s: %v", r.Proto, err)
		}
	})))
	if n.addr != "" {
		_ = n.web.Listener.Close()
		servers.Eventually(n.T, "the port is free", func() bool {
			listener, err := net.Listen("tcp", n.addr)
			n.web.Listener = listener
			return err == nil
		})
	}
	n.addr, n.web.EnableHTTP2, n.web.Config.WriteTimeout = n.web.Listener.Addr().String(), n.http2, time.Second
	if n.http2 {
		n.web.StartTLS()
	} else {
		n.web.Start()
	}
}

func (n *node) stop() {
	wstest.Shutdown(n.T, n.ws)
	n.web.Close()
}

// startNginx balances between the nodes, with nothing set that has a default.
func startNginx(t *testing.T, nodes [2]*node) (origin string) {
	program, dir := need.Program(t, "nginx"), filepath.Dir(wstest.SocketPath(t))
	free := httptest.NewServer(nil)
	free.Close()
	configuration := fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; events {}
		http {
			access_log off;
			client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
			upstream nodes { server %s; server %s; }
			server { listen %s; location / { proxy_pass http://nodes; } }
		}`, nodes[0].addr, nodes[1].addr, free.Listener.Addr())
	if err := os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(configuration), 0o600); err != nil {
		t.Fatal(err)
	}
	run(t, exec.CommandContext(t.Context(), program, "-p", dir, "-c", "nginx.conf", "-e", "stderr"))
	servers.Eventually(t, "nginx answers", func() bool { return get(free.URL) })
	return free.URL
}

func get(url string) bool {
	response, err := http.Get(url)
	return err == nil && response.Body.Close() == nil
}

// run starts a program for the length of the test, and gives the lines that it prints.
func run(t *testing.T, cmd *exec.Cmd) <-chan string {
	out, err := cmd.StdoutPipe()
	if cmd.Stderr = t.Output(); err != nil || cmd.Start() != nil {
		t.Fatalf("%s did not start: %v", cmd, err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	lines := make(chan string, 100_000)
	go func() {
		for scanner := bufio.NewScanner(out); scanner.Scan(); {
			lines <- scanner.Text()
		}
	}()
	return lines
}

func openPage(t *testing.T, origin string) <-chan string {
	cmd := exec.CommandContext(t.Context(), need.NodeModules(t, "../.."), "page.js", need.Program(t, "chromium"), origin)
	input, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	cmd.Cancel, cmd.WaitDelay = input.Close, servers.Patience
	lines := run(t, cmd)
	select {
	case line := <-lines:
		if line != "open" {
			t.Fatalf("the page says %q", line)
		}
	case <-time.After(4 * servers.Patience): // Chromium starts slowly on a busy machine
		t.Fatal("the stream did not open")
	}
	return lines
}

// commonMiddleware logs, and compresses as gorilla/handlers and chi do.
var commonMiddleware = [2]func(http.Handler) http.Handler{
	func(next http.Handler) http.Handler {
		return handlers.LoggingHandler(io.Discard, handlers.CompressHandler(next))
	},
	func(next http.Handler) http.Handler {
		return middleware.RequestLogger(&middleware.DefaultLogFormatter{Logger: silent{}})(middleware.Compress(5, "text/event-stream")(next))
	},
}

type silent struct{}

func (silent) Print(...any) {}

func TestPageMissesNothingThroughARollingRestart(t *testing.T) {
	for name, http2 := range map[string]bool{"behind nginx": false, "over HTTP2 and TLS": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			broker := servers.StartNATS(t, natsserver.Options{JetStream: true})
			var nodes [2]*node
			for i := range nodes {
				nodes[i] = &node{T: t, broker: broker, middleware: commonMiddleware[i], http2: http2}
				nodes[i].start()
				t.Cleanup(nodes[i].stop)
			}
			var origin string
			var balancer *servers.Proxy
			if http2 {
				balancer = servers.StartProxy(t, nodes[0].addr)
				origin = "https://" + balancer.Addr()
			} else {
				origin = startNginx(t, nodes)
			}
			page := openPage(t, origin)

			publishing, stop := context.WithCancel(t.Context())
			publisher, published := newRouter(t, broker), make(chan int, 1)
			go func() {
				count := 0
				for ; publishing.Err() == nil; count++ {
					if err := publisher.Publish(rooms[count%2], router.Named("/said", count)); err != nil {
						t.Error(err)
					}
					time.Sleep(10 * time.Millisecond)
				}
				published <- count
			}()
			for i, n := range nodes {
				other := nodes[1-i]
				if http2 {
					balancer.Redirect(other.addr)
				}
				n.stop()
				servers.Eventually(t, "the page is on the other node", func() bool { return other.ws.Members("a") == 1 })
				n.start()
				// nginx avoids a node that it found down for 10 s, and would answer 502 with both so marked.
				for before := n.requests.Load(); !http2 && i == 0 && n.requests.Load() == before; time.Sleep(100 * time.Millisecond) {
					get(origin)
				}
			}
			stop()

			next := [2]int{0, 1}
			for range <-published {
				line := wstest.Receive(t, "an event", page)
				var number int
				if _, err := fmt.Sscanf(line, "said %d", &number); err != nil || number != next[number%2] {
					t.Fatalf("the page got %q, and waits for one of %v", line, next)
				}
				next[number%2] += 2
			}
		})
	}
}

func TestCurlFollowsARoom(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t)
	web := wstest.Serve(t, wstest.Listened, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _ = ws.ServeEvents(w, r, rooms) }))
	lines := run(t, exec.CommandContext(t.Context(), need.Program(t, "curl"), "-sN", "--noproxy", "*", "http://"+web.Addr))
	if line := wstest.Receive(t, "the first line", lines); !strings.HasPrefix(line, "retry: ") {
		t.Fatalf("curl printed %q", line)
	}
	if err := ws.Publish("b", router.Named("/said", "hi")); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"", "event: said", `data: "hi"`, ""} {
		if line := wstest.Receive(t, "a line", lines); line != want {
			t.Fatalf("curl printed %q, want %q", line, want)
		}
	}
}
