package longpoll_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestEveryKindOfLineAndTheStats(t *testing.T) {
	s := start(t)
	v := s.open()
	v.echo("théllo\r 👋\nt\neYQpi\nbAP8K\n")
	s.expect(v.do("ping", 0, ""), http.StatusOK, "ok 0\n")
	v.receive("p\n")
	if err := s.ws.Publish("all", "news"); err != nil {
		t.Fatal(err)
	}
	v.receive("tnews\n")
	wstest.Until(t, "the stats count it", func() bool {
		stats := s.ws.Stats()
		return stats.Connections == 1 && stats.Accepted == 1 && stats.MessagesIn == 4 && stats.MessagesOut == 5 && stats.Fallback == 0
	})

	v.send("tlast\n" + `c{"code":4000,"reason":"done"}` + "\n")
	s.expectClose(4000)
	wstest.Until(t, "the session is forgotten", func() bool { return v.do("ping", 0, "").status == http.StatusNotFound })
	wstest.Until(t, "the close is counted", func() bool { return s.ws.Stats().Closes[4000] == 1 })
}

func TestRepeatedRequestsLoseAndDoubleNothing(t *testing.T) {
	s := start(t)
	v := s.open()
	v.send("ta\n")
	s.expect(v.do("send", 0, "ta\n"), http.StatusOK, "ok 1\n")
	for range 2 {
		s.expect(v.do("poll", 0, ""), http.StatusOK, "ok 0\nta\n")
	}
	s.expect(v.do("send", 0, "ta\ntb\n"), http.StatusOK, "ok 2\n")
	s.expect(v.do("poll", 1, ""), http.StatusOK, "ok 1\ntb\n")

	if err := s.ws.Disconnect("all", 4001, "two\nlines"); err != nil {
		t.Fatal(err)
	}
	s.expectClose(4001)
	for range 2 {
		s.expect(v.do("poll", 2, ""), http.StatusOK, "ok 2\n"+`c{"code":4001,"reason":"two\nlines"}`+"\n")
	}
	s.expect(v.do("poll", 3, ""), http.StatusNotFound, "has ended")
}

func TestRefusalsHarmNoSession(t *testing.T) {
	s := start(t, router.WithOrigins("app.example"))
	v := s.open()
	v.echo("ta\n")
	v.echo("tb\n")
	for _, id := range []string{"", "x", v.id[:len(v.id)-1] + "!", v.id + "A", strings.Repeat("A", len(v.id)), v.id[:12] + strings.Repeat("A", 24)} {
		for _, op := range []string{"poll", "send", "ping", "end"} {
			s.expect(s.post("session", id+" "+op+" 2\ntforged\n"), http.StatusNotFound, "the session is unknown")
		}
	}
	for _, body := range []string{"", v.id, v.id + " poll 2", v.id + " poll -1\n", v.id + " fetch 2\n", strings.Repeat("x", 200) + "\n"} {
		s.expect(s.post("session", body), http.StatusBadRequest, "the body must begin with")
	}
	s.expect(v.do("poll", 0, ""), http.StatusBadRequest, "not what the client was sent")
	s.expect(v.do("poll", 3, ""), http.StatusBadRequest, "not what the client was sent")
	s.expect(v.do("send", 3, "tgap\n"), http.StatusBadRequest, "only 2 have come")
	s.expect(v.do("send", 2, "tcut"), http.StatusBadRequest, "no line feed")

	for _, origin := range []string{"https://evil.example", "null"} {
		for _, got := range []answer{
			s.post("open", "", "Origin", origin),
			s.post("session", v.body("end", 0, ""), "Origin", origin),
			s.ask(t.Context(), http.MethodOptions, "open", "", "Origin", origin),
		} {
			if s.expect(got, http.StatusForbidden, "the origin is not allowed"); got.header["Access-Control-Allow-Origin"] != nil {
				t.Error("a foreign page may read the answer")
			}
		}
	}
	s.expect(s.ask(t.Context(), http.MethodGet, "open", ""), http.StatusUpgradeRequired, "") // a link or an image

	held := v.overlap(t.Context(), "poll", v.seen, "")
	v.send("tc\n")
	s.expect(wstest.Receive(t, "the held poll", held), http.StatusOK, "ok 2\ntc\n")
	if stats := s.ws.Stats(); stats.Accepted != 1 || stats.Refused != 7 {
		t.Errorf("accepted %d and refused %d", stats.Accepted, stats.Refused)
	}
}

func TestABadSendClosesOnlyItsOwnConnection(t *testing.T) {
	const limit = 100 << 10
	s := start(t, router.WithMaxMessageSize(limit))
	bystander := s.open()
	for _, test := range []struct {
		lines  string
		status int
		code   router.Status
	}{
		{"t" + strings.Repeat("x", 2*limit) + "\n", http.StatusRequestEntityTooLarge, 1009},
		{"t" + strings.Repeat("x", limit+1) + "\n", http.StatusOK, 1009},
		{"t\xff\n", http.StatusOK, 1007},
		{"\n", http.StatusBadRequest, 1002},
		{"x\n", http.StatusBadRequest, 1002},
		{"b!\n", http.StatusBadRequest, 1002},
		{"c{\n", http.StatusBadRequest, 1002},
		{`c{"code":1006}` + "\n", http.StatusBadRequest, 1002},
	} {
		v := s.open()
		if got := v.do("send", 0, test.lines); got.status != test.status {
			t.Errorf("%.20q got %d %s", test.lines, got.status, got.body)
		}
		s.expectClose(test.code)
		if got := v.poll(); !strings.HasPrefix(got, fmt.Sprintf(`c{"code":%d,`, test.code)) {
			t.Errorf("%.20q was answered with %q", test.lines, got)
		}
		v.do("end", 0, "")
	}
	bystander.echo("b" + strings.Repeat("AAAA", limit/3) + "\n")
}

func TestAnAllowedOriginMayReadAndSendItsCookies(t *testing.T) {
	const origin = "https://app.example"
	s := start(t, router.WithOrigins(origin))
	preflight := s.ask(t.Context(), http.MethodOptions, "open", "", "Origin", origin, "Access-Control-Request-Headers", "pollmux-protocol")
	if preflight.status != http.StatusNoContent || preflight.header.Get("Access-Control-Allow-Headers") != "pollmux-protocol" {
		t.Errorf("the preflight got %+v", preflight)
	}
	for _, got := range []answer{preflight, s.post("open", "", "Origin", origin), s.post("session", "x poll 0\n", "Origin", origin)} {
		if h := got.header; h.Get("Access-Control-Allow-Origin") != origin || h.Get("Access-Control-Allow-Credentials") != "true" {
			t.Errorf("got %+v", got)
		}
	}
}

func TestASenderThatIsAheadWaits(t *testing.T) {
	s := newSite(t)
	release := make(chan struct{})
	s.ws.UseOpen(func(*router.Context) { <-release })
	s.serve()
	v, line := s.open(), "t"+strings.Repeat("x", 60<<10)+"\n"
	for v.do("send", v.sent, line).body != fmt.Sprintf("ok %d\n", v.sent) {
		if v.sent++; v.sent > 40 {
			t.Fatal("the server takes input without bound")
		}
	}
	held := v.overlap(t.Context(), "send", v.sent, line)
	close(release)
	wstest.Receive(t, "the held send", held)
	v.send(line)
	v.receive(strings.Repeat(line, v.sent))
}

func TestGoneClientsAreDropped(t *testing.T) {
	t.Run("one that stops asking", func(t *testing.T) {
		s := start(t, router.WithHeartbeat(time.Hour, 100*time.Millisecond))
		v := s.open()
		s.expectClose(1006)
		s.expect(v.do("poll", 0, ""), http.StatusNotFound, "has ended")
	})
	t.Run("one that drops its poll", func(t *testing.T) {
		s := start(t, router.WithHeartbeat(time.Hour, time.Hour))
		ctx, drop := context.WithCancel(t.Context())
		s.open().overlap(ctx, "poll", 0, "")
		drop()
		s.expectClose(1006)
	})
	t.Run("one that sends and never polls", func(t *testing.T) {
		s := start(t, router.WithHeartbeat(time.Hour, time.Hour), router.WithWriteTimeout(100*time.Millisecond))
		v := s.open()
		v.send("ta\n")
		s.expectClose(1006)
		v.receive(`c{"code":1006,"reason":""}` + "\n")
		wstest.Until(t, "its queue is freed", func() bool { return s.ws.Stats().QueuedBytes == 0 })
	})
}

func TestASlowMemberGetsWhatWasQueuedAndThen1008(t *testing.T) {
	s := start(t, router.WithMaxWriteQueue(64<<10), router.WithWriteTimeout(time.Minute))
	v := s.open()
	v.echo("tjoined\n")
	padding := strings.Repeat("x", 1000)
	for n := range 1000 {
		if err := s.ws.Publish("all", fmt.Sprint(n, padding)); err != nil {
			t.Fatal(err)
		}
	}
	s.expectClose(1008)
	for n := 0; ; {
		for line := range strings.Lines(v.poll()) {
			if strings.HasPrefix(line, `c{"code":1008,`) && n > 0 {
				return
			} else if line != fmt.Sprint("t", n, padding, "\n") {
				t.Fatalf("got %.30q in place of message %d", line, n)
			}
			n++
		}
	}
}

func TestAHeldPollOutlastsTheServersTimeoutsAndNotItsShutdown(t *testing.T) {
	s := newSite(t, router.WithHeartbeat(3*time.Second, time.Hour))
	s.server.Config.ReadTimeout, s.server.Config.WriteTimeout = 2*time.Second, 2*time.Second
	s.serve()
	began := time.Now()
	if lines := s.open().poll(); lines != "" || time.Since(began) < 3*time.Second {
		t.Errorf("got %q after %v", lines, time.Since(began))
	}

	t.Run("shutdown", func(t *testing.T) {
		s := start(t)
		held := s.open().overlap(t.Context(), "poll", 0, "")
		ctx, cancel := context.WithTimeout(t.Context(), 15*time.Second) // less than a poll is held
		defer cancel()
		if err := s.server.Config.Shutdown(ctx); err != nil {
			t.Error(err)
		}
		s.expect(wstest.Receive(t, "the held poll", held), http.StatusOK, "ok 0\n")
	})
}

func TestMaxConnsAndShutdown(t *testing.T) {
	s := start(t, router.WithMaxConns(1))
	v := s.open()
	s.expect(s.post("open", ""), http.StatusServiceUnavailable, "connection limit")
	wstest.Shutdown(t, s.ws) // although the client does not come for its close
	v.receive(`c{"code":1001,"reason":"the server is shutting down"}` + "\n")
	s.expect(s.post("open", ""), http.StatusServiceUnavailable, "shutting down")
}

func TestInsideAnApplicationsHandler(t *testing.T) {
	s := newSite(t)
	routes := http.NewServeMux()
	routes.HandleFunc("/rooms/{room}", func(w http.ResponseWriter, r *http.Request) {
		if offered := router.RequestedProtocols(r); !router.IsUpgradeRequest(r) || len(offered) != 2 || offered[1] != "bearer.ann" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		w.Header().Set("Set-Cookie", "seen=1")
		err := s.ws.UpgradeFunc(w, r, func(socket *router.Socket, _ iter.Seq[router.Event]) error {
			user, _ := socket.Get("user")
			return socket.SendText(fmt.Sprintf("%v %s %v %s %s", user, socket.PathValue("room"), socket.URL().RequestURI(), socket.Protocol(), socket.Headers().Get("Sec-WebSocket-Protocol")))
		}, router.Value("user", "ann"), router.Protocol("chat"))
		if refusal, ok := errors.AsType[*router.HandshakeError](err); ok {
			refusal.ServeHTTP(w, r)
		}
	})
	s.server.Config.Handler = routes
	s.serve()
	s.url = s.server.URL + "/rooms/a?x=1&pollmux="

	s.expect(s.post("open", ""), http.StatusUnauthorized, "")
	s.expect(s.post("open", "", "Pollmux-Protocol", "other, bearer.ann"), http.StatusBadRequest, "did not offer")
	offer := []string{"Pollmux-Protocol", "chat, bearer.ann"}
	opened := s.post("open", "", offer...)
	id, confirmed, _ := strings.Cut(strings.TrimPrefix(opened.body, "ok "), " ")
	if confirmed != "chat\n" || opened.header.Get("Set-Cookie") == "" {
		t.Fatalf("got %+v", opened)
	}
	if got := s.post("session", id+" poll 0\n", offer...); !strings.HasPrefix(got.body, "ok 0\ntann a /rooms/a?x=1 chat chat, bearer.ann\n") {
		t.Errorf("got %+v", got)
	}
}

func TestARouterWithoutTheOptionRefusesAsBefore(t *testing.T) {
	ws := wstest.NewRouter(t)
	for _, purpose := range []string{"open", "session"} {
		request, response := httptest.NewRequest(http.MethodPost, "/?pollmux="+purpose, nil), httptest.NewRecorder()
		if ws.ServeSession(response, request) {
			t.Error("ServeSession took the request")
		}
		if ws.ServeHTTP(response, request); response.Code != http.StatusMethodNotAllowed {
			t.Errorf("got %d", response.Code)
		}
	}
}

func TestAWebSocketsHandshakeAllocatesNothingForThisTransport(t *testing.T) {
	request := httptest.NewRequest(http.MethodGet, "/?token=x&pollmux=open", nil)
	for _, ws := range []*router.Router{wstest.NewRouter(t), wstest.NewRouter(t, router.WithHTTPTransport())} {
		if count := testing.AllocsPerRun(100, func() {
			if ws.ServeSession(nil, request) || router.IsUpgradeRequest(request) {
				t.Error("a GET was taken for a request of the HTTP transport")
			}
		}); count != 0 {
			t.Errorf("%v allocations", count)
		}
	}
}
