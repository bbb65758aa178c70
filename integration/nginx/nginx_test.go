//go:build unix

package nginx

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

const configuration = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
    server {
        listen unix:%s;
        %s
    }
}`

// manualBlock returns the manual's location block for a backend, with pairs of old
// and new text replaced.
func manualBlock(t *testing.T, backend *wstest.Server, changes ...string) string {
	page, err := os.ReadFile("../../docs/limits.md")
	if err != nil {
		t.Fatal(err)
	}
	_, block, _ := strings.Cut(string(page), "```nginx\n")
	block, _, _ = strings.Cut(block, "```")
	upstream := "http://" + backend.Addr
	switch {
	case backend.Network == "unix":
		upstream = "http://unix:" + backend.Addr + ":"
	case backend.TLS != 0:
		upstream = "https://" + backend.Addr
	}
	changes = append(changes, "http://127.0.0.1:8080", upstream)
	for i := 0; i < len(changes); i += 2 {
		if !strings.Contains(block, changes[i]) {
			t.Fatalf("the manual's block has no %q", changes[i])
		}
		block = strings.Replace(block, changes[i], changes[i+1], 1)
	}
	return block
}

// startProxy has nginx listen on a Unix socket, which no other process can take
// as it could a free port.
func startProxy(t *testing.T, location string) *wstest.Server {
	program, socket := need.Program(t, "nginx"), wstest.SocketPath(t)
	file := filepath.Join(filepath.Dir(socket), "nginx.conf")
	if err := os.WriteFile(file, fmt.Appendf(nil, configuration, socket, location), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), program, "-p", filepath.Dir(file), "-c", file, "-e", "stderr")
	cmd.Stderr = t.Output()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	wstest.Until(t, "nginx listens", func() bool {
		conn, err := net.Dial("unix", socket)
		return err == nil && conn.Close() == nil
	})
	return &wstest.Server{Transport: wstest.WS.Over("unix"), Addr: socket}
}

// dialAsBrowser returns the status of an upgrade from a page of the proxy's own origin.
func dialAsBrowser(t *testing.T, proxy *wstest.Server) (*websocket.Conn, int) {
	dialer := websocket.Dialer{
		NetDial:           func(_, _ string) (net.Conn, error) { return net.Dial(proxy.Network, proxy.Addr) },
		EnableCompression: true,
		HandshakeTimeout:  wstest.Patience,
	}
	conn, response, err := dialer.Dial("ws://localhost:8000/ws", http.Header{"Origin": {"http://localhost:8000"}})
	if response == nil {
		t.Fatal(err)
	}
	if conn != nil {
		_ = conn.SetReadDeadline(time.Now().Add(wstest.Patience))
		t.Cleanup(func() { _ = conn.Close() })
	}
	return conn, response.StatusCode
}

func TestThroughNginx(t *testing.T) {
	for name, test := range map[string]struct {
		backend wstest.Transport
		changes []string
	}{
		"as in the manual": {backend: wstest.WS},
		"HTTP 1.0":         {wstest.WS, []string{"proxy_http_version 1.1;", "proxy_http_version 1.0;"}},
		"to a Unix socket": {backend: wstest.WS.Over("unix")},
		"to wss":           {backend: wstest.TLS12},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			backend, ws := wstest.ServeEcho(t, test.backend, router.WithCompression())
			ws.UseOpen(func(c *router.Context) { _ = c.Send(c.Headers().Get("X-Forwarded-For")) })
			conn, status := dialAsBrowser(t, startProxy(t, manualBlock(t, backend, test.changes...)))
			if conn == nil {
				t.Fatalf("the upgrade got %d", status)
			}
			expect := func(want string) {
				if _, got, err := conn.ReadMessage(); err != nil || string(got) != want {
					t.Fatalf("got %.40q, %v; want %.40q", got, err, want)
				}
			}
			expect("unix:") // nginx's name for this client
			for _, message := range []string{"hello", strings.Repeat("thé ", 100_000)} {
				if err := conn.WriteMessage(websocket.TextMessage, []byte(message)); err != nil {
					t.Fatal(err)
				}
				expect(message)
			}
			go func() { _ = ws.Shutdown(context.Background()) }()
			if _, _, err := conn.ReadMessage(); !websocket.IsCloseError(err, websocket.CloseGoingAway) {
				t.Errorf("at shutdown: %v", err)
			}
		})
	}
}

func TestSymptomsThatTheManualLists(t *testing.T) {
	t.Parallel()
	backend, _ := wstest.ServeEcho(t, wstest.WS)
	for want, changes := range map[int][]string{
		http.StatusUpgradeRequired: {"proxy_set_header Upgrade $http_upgrade;", ""},
		http.StatusForbidden:       {"$http_host", "$host"},
	} {
		if _, got := dialAsBrowser(t, startProxy(t, manualBlock(t, backend, changes...))); got != want {
			t.Errorf("after the change %q the upgrade got %d, want %d", changes, got, want)
		}
	}
}

func TestHeartbeatOutlastsTheProxysIdleTimeout(t *testing.T) {
	t.Parallel()
	dial := func(heartbeat router.Option) (*wstest.Client, *router.Router) {
		backend, ws := wstest.ServeEcho(t, wstest.WS, heartbeat)
		return startProxy(t, manualBlock(t, backend, "75s", "1s")).DialPath(t, "/ws"), ws
	}
	pinged, _ := dial(router.WithHeartbeat(100*time.Millisecond, wstest.Patience))
	_, silent := dial(router.WithHeartbeat(0, 0))
	answerPing := func() {
		pinged.Expect(wstest.Ping(""))
		pinged.Send(wstest.Pong(""))
	}
	wstest.Until(t, "nginx cuts the silent connection", func() bool {
		answerPing()
		return silent.Stats().Closes[router.StatusAbnormalClosure] == 1
	})
	answerPing()
	answerPing()
}
