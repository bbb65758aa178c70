package longpoll_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// These tests speak the wire format of docs/protocol.md with net/http alone.

type site struct {
	*testing.T
	ws     *router.Router
	server *httptest.Server
	url    string
	closes chan router.Status // as the close hooks saw them
}

// start serves a router that echoes, and joins every connection to the room "all".
func start(t *testing.T, options ...router.Option) *site {
	s := newSite(t, options...)
	s.serve()
	return s
}

func newSite(t *testing.T, options ...router.Option) *site {
	t.Parallel()
	s := &site{T: t, closes: make(chan router.Status, 16)}
	s.ws = router.New(append(options, router.WithHTTPTransport(), router.WithOrdered(), router.WithLogger(slog.New(slog.DiscardHandler)))...)
	s.ws.UseOpen(func(c *router.Context) {
		c.Error = c.Join("all")
		c.Next()
	})
	s.ws.UseClose(func(c *router.Context) {
		status, _, _ := c.Socket().CloseStatus()
		s.closes <- status
	})
	s.ws.Use(wstest.Echo)
	s.server = httptest.NewUnstartedServer(s.ws)
	t.Cleanup(func() {
		_ = s.ws.Shutdown(t.Context()) // which has ended, so that nothing waits for the clients
		s.server.Close()
	})
	return s
}

func (s *site) serve() {
	s.server.Start()
	s.url = s.server.URL + "/?pollmux="
}

type answer struct {
	status int
	body   string
	header http.Header
}

// ask takes headers as pairs of name and value. A failure has the status 0.
func (s *site) ask(ctx context.Context, method, purpose, body string, headers ...string) answer {
	ctx, cancel := context.WithTimeout(ctx, wstest.Patience)
	defer cancel()
	request, _ := http.NewRequestWithContext(ctx, method, s.url+purpose, strings.NewReader(body))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := s.server.Client().Do(request)
	if err != nil {
		return answer{body: err.Error()}
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return answer{response.StatusCode, string(text), response.Header}
}

func (s *site) post(purpose, body string, headers ...string) answer {
	return s.ask(s.Context(), http.MethodPost, purpose, body, headers...)
}

// expect wants the whole body of a 200, and a part of any other.
func (s *site) expect(got answer, status int, body string) {
	s.Helper()
	if got.status != status || got.body != body && (status == http.StatusOK || !strings.Contains(got.body, body)) {
		s.Fatalf("got %d %.200q, want %d %.200q", got.status, got.body, status, body)
	}
}

func (s *site) expectClose(want router.Status) {
	s.Helper()
	if got := wstest.Receive(s, "a close hook", s.closes); got != want {
		s.Fatalf("the close hook saw %d, want %d", got, want)
	}
}

type visitor struct {
	*site
	id         string
	sent, seen int
}

func (s *site) open(headers ...string) *visitor {
	s.Helper()
	got := s.post("open", "", append([]string{"Pollmux-Protocol", ""}, headers...)...)
	if got.status != http.StatusOK {
		s.Fatalf("the opening got %d %s", got.status, got.body)
	}
	return &visitor{site: s, id: strings.Fields(got.body)[1]}
}

func (v *visitor) body(op string, number int, lines string) string {
	return fmt.Sprintf("%s %s %d\n%s", v.id, op, number, lines)
}

func (v *visitor) do(op string, number int, lines string) answer {
	return v.post("session", v.body(op, number, lines))
}

func (v *visitor) send(lines string) {
	v.Helper()
	before := v.sent
	v.sent += strings.Count(lines, "\n")
	v.expect(v.do("send", before, lines), http.StatusOK, fmt.Sprintf("ok %d\n", v.sent))
}

func (v *visitor) poll() (lines string) {
	v.Helper()
	got := v.do("poll", v.seen, "")
	lines, ok := strings.CutPrefix(got.body, fmt.Sprintf("ok %d\n", v.seen))
	if !ok {
		v.Fatalf("the poll got %d %.200q", got.status, got.body)
	}
	v.seen += strings.Count(lines, "\n")
	return lines
}

func (v *visitor) receive(want string) {
	v.Helper()
	var got string
	for len(got) < len(want) {
		got += v.poll()
	}
	if got != want {
		v.Fatalf("got %.200q, want %.200q", got, want)
	}
}

func (v *visitor) echo(lines string) {
	v.Helper()
	v.send(lines)
	v.receive(lines)
}

// overlap makes a request twice at once. It returns when one has been refused, so the other is held.
func (v *visitor) overlap(ctx context.Context, op string, number int, lines string) (held <-chan answer) {
	v.Helper()
	answers := make(chan answer, 2)
	for range 2 {
		go func() { answers <- v.ask(ctx, http.MethodPost, "session", v.body(op, number, lines)) }()
	}
	v.expect(wstest.Receive(v, "a refusal", answers), http.StatusConflict, "another "+op)
	return answers
}
