package routertest_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

func newRouter() *router.Router {
	ws := router.New()
	ws.Use(json.Middleware())
	ws.Bind("/double", router.Typed(func(_ *router.Context, n int) (int, error) { return 2 * n, nil }))
	ws.Bind("/silent", func(*router.Context) {})
	ws.Bind("/chatty", func(c *router.Context) {
		_, _, _ = c.Send(1), c.Send(2), c.Reply(3)
		_ = c.Send(4)
		c.CloseWithStatus(4000, "enough")
	})
	ws.Bind("/handshake", func(c *router.Context) {
		_ = c.Reply([]string{c.Headers().Get("X-Team"), c.Socket().URL().RequestURI(), c.Socket().Protocol()})
	})
	return ws
}

func TestDouble(t *testing.T) {
	var got int
	routertest.Dial(t, newRouter()).Call("/double", 21).Decode(&got)
	if got != 42 {
		t.Errorf("got %d", got)
	}
}

func TestOtherMessagesAreKeptInOrder(t *testing.T) {
	client := routertest.Dial(t, newRouter())
	reply := client.Call("/chatty", nil)
	status, reason := client.WaitClosed()
	got := fmt.Sprintf("%s %s %s %s %d %s", reply.Data, client.Receive().Data, client.Receive().Data, client.Receive().Data, status, reason)
	if got != "3 1 2 4 4000 enough" {
		t.Errorf("got %s", got)
	}
}

func TestOptionsReachTheHandshake(t *testing.T) {
	client := routertest.Dial(t, newRouter(),
		routertest.Header("X-Team", "blue"), routertest.Target("/ws?room=1"), routertest.Protocols("velaros-json"))
	if m := client.Call("/handshake", nil); string(m.Data) != `["blue","/ws?room=1","velaros-json"]` {
		t.Errorf("got %s", m)
	}
}

// fatalRecorder takes the failure that would have ended the test.
type fatalRecorder struct {
	testing.TB
	failure string
}

func (r *fatalRecorder) Fatalf(format string, args ...any) {
	r.failure = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func TestFailuresNameTheirCause(t *testing.T) {
	for want, misuse := range map[string]func(testing.TB){
		"403": func(t testing.TB) {
			routertest.Dial(t, newRouter(), routertest.Header("Origin", "https://other.example"))
		},
		"waited 500ms for the reply from /silent": func(t testing.TB) {
			routertest.Dial(t, newRouter(), routertest.Timeout(500*time.Millisecond)).Call("/silent", nil)
		},
		"no route for path /typo": func(t testing.TB) {
			routertest.Dial(t, newRouter()).Call("/typo", nil).Decode(new(int))
		},
		"enough": func(t testing.TB) {
			client := routertest.Dial(t, newRouter())
			client.Send("/chatty", nil)
			for {
				client.Receive()
			}
		},
		"has no id": func(t testing.TB) { routertest.Dial(t, newRouter()).Answer(routertest.Message{}, 1) },
	} {
		wantFatal(t, want, misuse)
	}
}

func wantFatal(t *testing.T, want string, misuse func(testing.TB)) {
	t.Helper()
	recorder, ended := &fatalRecorder{TB: t}, make(chan struct{})
	go func() {
		defer close(ended)
		misuse(recorder)
	}()
	if <-ended; !strings.Contains(recorder.failure, want) {
		t.Errorf("failed with %q, want %q", recorder.failure, want)
	}
}
