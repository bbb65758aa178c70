package react_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/frontend"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/router"
)

type order struct {
	Room  string
	Count int
	Hold  bool
}

// newRouter counts the calls and the cancels of each room, for the page to ask about.
func newRouter() *router.Router {
	var mu sync.Mutex
	counts := map[string]int{}
	count := func(key string, more int) int {
		mu.Lock()
		defer mu.Unlock()
		counts[key] += more
		return counts[key]
	}
	ws := router.New(router.WithOrdered(), router.WithHistory(func(string) bool { return true }, 100, time.Hour))
	ws.Use(json.Middleware())
	ws.Bind("/follow", router.Follow[[]any](func(c *router.Context, in order, since string) error {
		count("calls "+in.Room, 1)
		if in.Room == "" {
			return router.Errorf("forbidden", "no such room")
		}
		return errors.Join(c.Follow(in.Room, since, router.Backlog(10)), c.Track(in.Room, c.SocketID(), in.Room), c.WatchPresence(in.Room))
	}))
	ws.Bind("/count", router.Stream(func(c *router.Context, in order, send func(int) error) error {
		count("calls "+in.Room, 1)
		var err error
		for i := 0; i < in.Count && err == nil; i++ {
			err = send(i)
		}
		if in.Hold {
			<-c.Done()
			count("cancels "+in.Room, 1)
		}
		if in.Count < 0 {
			return router.Errorf("invalid", "a negative count")
		}
		return err
	}))
	ws.Bind("/publish", router.Typed(func(c *router.Context, in order) (any, error) {
		var err error
		for range in.Count {
			err = errors.Join(err, c.Publish(in.Room, []any{in.Room, count("messages "+in.Room, 1)}))
		}
		return nil, err
	}))
	ws.Bind("/push", router.Typed(func(c *router.Context, name string) (any, error) { return nil, c.Send(router.Named(name, 7)) }))
	ws.Bind("/announce", router.Typed(func(c *router.Context, room string) (any, error) {
		return nil, c.Publish(room, router.Named("/news", 7))
	}))
	ws.Bind("/disconnect", router.Typed(func(_ *router.Context, room string) (any, error) { return nil, ws.Disconnect(room, 1012, "restart") }))
	ws.Bind("/facts", router.Typed(func(_ *router.Context, room string) (json.M, error) {
		return json.M{"calls": count("calls "+room, 0), "cancels": count("cancels "+room, 0), "members": ws.Members(room)}, nil
	}))
	return ws
}

func TestHooks(t *testing.T) {
	const script = "browser.test.js"
	node, chromium := need.NodeModules(t, "../.."), need.Program(t, "chromium")
	if _, err := os.Stat(script); err != nil { // so that go test notices when it changes
		t.Fatal(err)
	}
	project := frontend.New(t, "../..", "web")
	dist := project.Build("development")
	// Node has no WebSocket here, and it ends only if the render has started nothing.
	rendered := project.Node(nil, "--no-experimental-websocket", "render.js")
	if err := os.WriteFile(filepath.Join(dist, "rendered.html"), []byte(rendered), 0o600); err != nil {
		t.Fatal(err)
	}

	routes := http.NewServeMux()
	routes.Handle("/ws", newRouter())
	routes.Handle("/", http.FileServer(http.Dir(dist)))
	server := httptest.NewServer(routes)
	defer server.Close()
	cmd := exec.CommandContext(t.Context(), node, "--test-reporter=spec", script)
	cmd.Env, cmd.WaitDelay = append(cmd.Environ(), "POLLMUX_URL="+server.URL, "POLLMUX_CHROMIUM="+chromium), time.Second
	output, err := cmd.CombinedOutput()
	t.Logf("%s", output)
	if err != nil {
		t.Fatal(err)
	}
}
