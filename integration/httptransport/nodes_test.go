package httptransport

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// pair is two nodes. A session opens on home, and all its later requests go to other.
type pair struct {
	home, other *router.Router
	homeIsGone  atomic.Bool
	client      *client.Client
	closures    chan client.Closure
}

func newNode(t *testing.T, name string, b broker.Broker) *router.Router {
	ws := router.New(router.WithHTTPTransport(), router.WithBroker(b), router.WithPresenceTimeout(5*time.Second), router.WithLogger(slog.New(slog.DiscardHandler)))
	t.Cleanup(func() { _ = ws.Shutdown(context.Background()) })
	ws.Use(json.Middleware())
	ws.Bind("/sign", router.Typed(func(_ *router.Context, text string) (string, error) { return name + text, nil }))
	return ws
}

func startPair(t *testing.T, home, other broker.Broker) *pair {
	p := &pair{home: newNode(t, "home", home), other: newNode(t, "other", other), closures: make(chan client.Closure, 100)}
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Get("pollmux") == "open" && !p.homeIsGone.Load() {
			p.home.ServeHTTP(w, r)
		} else {
			p.other.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(front.Close)
	var err error
	p.client, err = client.New(front.URL, client.Options{
		Transports: []client.Transport{client.HTTP}, Timeout: servers.Patience, MinDelay: time.Millisecond, ProbeAfter: -1,
		OnClose: func(closure client.Closure, _ time.Duration) { p.closures <- closure },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = p.client.Close() })
	p.expectNode(t, "home", "")
	return p
}

func (p *pair) expectNode(t *testing.T, name, text string) {
	t.Helper()
	var got string
	if err := p.client.Request(t.Context(), "/sign", text, &got); err != nil || got != name+text {
		t.Fatalf("got %.20q, %v; want an answer from %s", got, err, name)
	}
}

func (p *pair) expectClose(t *testing.T, code int) {
	t.Helper()
	if closure := wstest.Receive(t, "the close", p.closures); closure.Code != code {
		t.Fatalf("closed with %v, want %d", closure, code)
	}
}

func TestThroughAnotherNodeUntilAShutdown(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		p := startPair(t, s.Connect(""), s.Connect(""))
		p.expectNode(t, "home", strings.Repeat("é", 450_000))
		p.homeIsGone.Store(true)
		wstest.Shutdown(t, p.home)
		p.expectClose(t, 1001)
		p.expectNode(t, "other", "")
	})
}

func TestANodeThatFallsSilentEndsItsSessions(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		b, proxy := servers.ConnectByProxy(t, s)
		p := startPair(t, b, s.Connect(""))
		p.homeIsGone.Store(true)
		defer proxy.HoldRequests()()
		defer proxy.HoldAnswers()()
		p.expectClose(t, 1006)
		p.expectNode(t, "other", "")
	})
}
