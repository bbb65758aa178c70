package protocol

import (
	"net/http/httptest"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestThePythonClient(t *testing.T) {
	python := need.Python(t, "websocket")
	for _, script := range []string{"client.py", "scenarios.py"} {
		if _, err := os.Stat(script); err != nil { // so that go test notices a change
			t.Fatal(err)
		}
	}
	for _, transport := range []string{"websocket", "http"} {
		t.Run(transport, func(t *testing.T) {
			server := httptest.NewUnstartedServer(nil)
			t.Cleanup(server.Close) // after the router's shutdown has ended the polls
			server.Config.Handler = newRouter(t)
			server.Start()
			cmd := exec.CommandContext(t.Context(), python, "-B", "scenarios.py")
			cmd.Env = append(os.Environ(), "TRANSPORT="+transport, "URL="+server.URL+"/ws?user=guest", "no_proxy=*")
			output, err := cmd.CombinedOutput()
			if t.Logf("%s", output); err != nil {
				t.Error(err)
			}
		})
	}
}

type line struct {
	Room   string
	Number int
}

func newRouter(t *testing.T) *router.Router {
	ws := wstest.NewRouter(t, router.WithOrdered(), router.WithHTTPTransport(),
		router.WithHistory(func(string) bool { return true }, 100, time.Hour))
	ws.Use(json.Middleware())
	ws.Bind("/echo", router.Typed(func(_ *router.Context, in any) (any, error) { return in, nil }))
	ws.Bind("/close", func(c *router.Context) { c.CloseWithStatus(4001, "expired") })
	ws.Bind("/refuse", func(c *router.Context) {
		c.Error = &router.Error{Code: "invalid", Message: "check the form", Fields: map[string]string{"name": "is taken"}}
	})
	ws.Bind("/confirm", router.Typed(func(c *router.Context, _ struct{}) (sure bool, err error) {
		if err := c.RequestIntoWithTimeout("Are you sure?", &sure, time.Minute); err != nil {
			return false, err
		}
		return sure, c.Send(router.Named("/confirmed", sure))
	}))
	ws.Bind("/count", router.Stream(func(_ *router.Context, to int, send func(int) error) error {
		for n := range to {
			if err := send(n + 1); err != nil {
				return err
			}
		}
		return nil
	}))
	ws.Bind("/until-cancelled", router.Stream(func(c *router.Context, _ struct{}, send func(int) error) error {
		if err := send(1); err != nil {
			return err
		}
		<-c.Done()
		return c.Socket().SendText(`{"path":"/cancelled"}`)
	}))
	ws.Bind("/follow", router.Follow[int](func(c *router.Context, in line, since string) error {
		if err := c.Follow(in.Room, since); err != nil {
			return err
		}
		if err := c.Track(in.Room, c.Socket().URL().Query().Get("user"), 7); err != nil {
			return err
		}
		return c.WatchPresence(in.Room)
	}))
	ws.Bind("/say", router.Typed(func(c *router.Context, in line) (bool, error) {
		return true, c.PublishOthers(in.Room, router.Keyed(c.Key(), in.Number))
	}))
	ws.Bind("/remove", router.Typed(func(_ *router.Context, room string) (bool, error) {
		return true, ws.Remove(room, room)
	}))
	return ws
}
