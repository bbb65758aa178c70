package tests

// Server-Sent Events, read by net/http's client and parsed as the HTML standard says.

import (
	"bufio"
	"compress/gzip"
	"context"
	stdjson "encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// An eventWay is one of the ways in which a response is written.
type eventWay struct {
	tr         transport
	http2      bool
	middleware func(http.ResponseWriter) http.ResponseWriter
	onLoop     bool
}

// compressing hides Hijack, and flushes its compressor.
type compressing struct {
	http.ResponseWriter
	packed *gzip.Writer
}

func (c compressing) Write(data []byte) (int, error) { return c.packed.Write(data) }

func (c compressing) Flush() {
	_ = c.packed.Flush()
	c.ResponseWriter.(http.Flusher).Flush()
}

func (c compressing) SetWriteDeadline(at time.Time) error {
	return http.NewResponseController(c.ResponseWriter).SetWriteDeadline(at)
}

type unwrapping struct{ compressing }

func (u unwrapping) Unwrap() http.ResponseWriter { return u.ResponseWriter }

func compress(w http.ResponseWriter) compressing {
	w.Header().Set("Content-Encoding", "gzip")
	return compressing{w, gzip.NewWriter(w)}
}

var eventWays = map[string]eventWay{
	"http":               {tr: wstest.WS, onLoop: true},
	"listened":           {tr: wstest.Listened, onLoop: true},
	"tls":                {tr: wstest.TLS13, onLoop: true},
	"http2":              {tr: wstest.TLS13, http2: true},
	"past a compressor":  {tr: wstest.WS, onLoop: true, middleware: func(w http.ResponseWriter) http.ResponseWriter { return unwrapping{compress(w)} }},
	"through compressor": {tr: wstest.WS, middleware: func(w http.ResponseWriter) http.ResponseWriter { return compress(w) }},
}

type eventServer struct {
	*testing.T
	ws     *router.Router
	url    string
	client *http.Client
}

// serveEvents serves the rooms that the query names. Those that start with "kept" have history.
func serveEvents(t *testing.T, way eventWay, options ...router.Option) *eventServer {
	kept := router.WithHistory(func(room string) bool { return strings.HasPrefix(room, "kept") }, 5, time.Minute)
	ws := wstest.NewRouter(t, append(options, kept)...)
	forbidden := func(*router.Context) { t.Error("a hook ran") }
	ws.UseOpen(forbidden)
	ws.UseClose(forbidden)
	s := wstest.Start(t, way.tr, &http.Server{WriteTimeout: time.Second, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var options []router.FollowOption
		if r.URL.Query().Has("backlog") {
			options = append(options, router.Backlog(1))
		}
		wrapped := w
		if way.middleware != nil {
			wrapped = way.middleware(w)
		}
		if refusal, ok := errors.AsType[*router.HandshakeError](ws.ServeEvents(wrapped, r, r.URL.Query()["room"], options...)); ok {
			w.Header().Del("Content-Encoding")
			refusal.ServeHTTP(w, r)
		}
	})})
	link := &http.Transport{TLSClientConfig: s.ClientTLS(), ForceAttemptHTTP2: way.http2}
	t.Cleanup(link.CloseIdleConnections)
	return &eventServer{t, ws, "http" + strings.TrimPrefix(s.URL("/?"), "ws"), &http.Client{Transport: link}}
}

func inEachWay(t *testing.T, test func(s *eventServer), options ...router.Option) {
	t.Parallel()
	for name, way := range eventWays {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(serveEvents(t, way, options...))
		})
	}
}

func (s *eventServer) publish(room string, values ...any) {
	s.Helper()
	for _, v := range values {
		if err := s.ws.Publish(room, v); err != nil {
			s.Fatal(err)
		}
	}
}

type eventSource struct {
	*http.Response
	t             *testing.T
	lines         *bufio.Reader
	lastID, retry string
	comments      int
	close         func()
}

// open takes headers as pairs of name and value.
func (s *eventServer) open(query string, headers ...string) *eventSource {
	s.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), wstest.Patience)
	s.Cleanup(cancel)
	req, _ := http.NewRequestWithContext(ctx, http.MethodGet, s.url+query, nil)
	for ; len(headers) > 0; headers = headers[2:] {
		req.Header.Set(headers[0], headers[1])
	}
	got, err := s.client.Do(req)
	if err != nil {
		s.Fatal(err)
	}
	return &eventSource{Response: got, t: s.T, lines: bufio.NewReader(got.Body), close: cancel}
}

// next returns "type data", or "" for a block without data.
func (e *eventSource) next() (event string, err error) {
	var data []string
	for kind, id := "message", e.lastID; ; {
		line, err := e.lines.ReadString('\n')
		if err != nil {
			return "", err
		}
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ":")
		switch value = strings.TrimPrefix(value, " "); {
		case strings.Contains(line, "\r"):
			e.t.Fatalf("the line %q has a carriage return", line)
		case line == "\n":
			if e.lastID = id; data == nil {
				return "", nil
			}
			return kind + " " + strings.Join(data, "\n"), nil
		case name == "":
			e.comments++
		case name == "data":
			data = append(data, value)
		case name == "event":
			kind = value
		case name == "id":
			id = value
		case name == "retry":
			e.retry = value
		}
	}
}

func (e *eventSource) expect(events ...string) {
	e.t.Helper()
	for len(events) > 0 {
		if got, err := e.next(); err != nil || got != "" && got != events[0] {
			e.t.Fatalf("got %.100q, %v, want %.100q", got, err, events[0])
		} else if got != "" {
			events = events[1:]
		}
	}
}

func (e *eventSource) expectEnd() {
	e.t.Helper()
	for {
		if got, err := e.next(); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return
		} else if err != nil || got != "" {
			e.t.Fatalf("got %q, %v, want the end", got, err)
		}
	}
}

func TestEventsCarryValuesAndNoNameOrValueForgesOne(t *testing.T) {
	inEachWay(t, func(s *eventServer) {
		for _, query := range []string{"room=plain", "room=plain&room=kept", "room=plain&room=kept1&room=kept2"} {
			e := s.open(query)
			if e.Header.Get("Content-Type") != "text/event-stream" || e.Header.Get("X-Accel-Buffering") != "no" {
				s.Fatalf("got %s with %v", e.Status, e.Header)
			}
			s.publish("plain", note{"tea"}, router.Named("/said", "a\r\n\r\ndata: b"), nil, stdjson.RawMessage("[1,\n\n2]"),
				router.Named("/x\n\nid: 1\rdata: y", 1), router.Named("/missed", 2), router.Named("error", 3))
			for socket := range s.ws.Sockets("plain") {
				_ = socket.SendText("\n\nevent: left")
			}
			e.expect(`message {"Text":"tea"}`, `said "a\r\n\r\ndata: b"`, "message null", "message [1,2]",
				"x%0A%0Aid: 1%0Ddata: y 1", "/missed 2", "/error 3", `message "\n\nevent: left"`)
			e.close()
			untilConnections(s.T, s.ws, 0)
		}
	})
}

func TestEventsResumeInEveryKeptRoom(t *testing.T) {
	inEachWay(t, func(s *eventServer) {
		for _, names := range [][]string{{"kept"}, {"kept \"a\"\n", "kept.b", "kept-c"}} {
			query, last := url.Values{"room": names}.Encode(), names[len(names)-1]
			e := s.open(query)
			s.publish(last, 1)
			e.expect("message 1")
			e.close()
			s.publish(last, 2)
			s.publish(names[0], 2)

			for _, again := range []*eventSource{s.open(query+"&since=x", "Last-Event-ID", e.lastID), s.open(query + "&since=" + e.lastID)} {
				again.expect("message 2", "message 2")
				again.close()
			}
			s.publish(last, 3, 4, 5, 6, 7)
			missed, _ := stdjson.Marshal(map[string]string{"room": last})
			late := s.open(query, "Last-Event-ID", e.lastID)
			late.expect(append(map[int][]string{3: {"message 2"}}[len(names)], "missed "+string(missed))...)
			s.publish(last, 8)
			late.expect("message 8")
		}
		s.open("room=kept&backlog").expect("message 8")
		forged := s.open("room=kept1&room=kept2&since=" + url.QueryEscape("1.\n\ndata: 1"))
		forged.expect(`missed {"room":"kept1"}`, `missed {"room":"kept2"}`)
	})
}

func TestEventsOutlastTheWriteTimeoutAndEndWithAReason(t *testing.T) {
	inEachWay(t, func(s *eventServer) {
		a, b := s.open("room=a"), s.open("room=b")
		for start := time.Now(); time.Since(start) < 1200*time.Millisecond || a.comments == 0; {
			if got, err := a.next(); got != "" || err != nil {
				s.Fatalf("got %q, %v", got, err)
			}
		}
		if err := s.ws.Disconnect("a", 4001, "bye\n"); err != nil {
			s.Fatal(err)
		}
		a.expect(`close {"reason":"bye\n","status":4001}`)
		a.expectEnd()
		if stats := s.ws.Stats(); stats.Connections != 1 || stats.Closes[4000] != 1 {
			s.Errorf("the stats are %+v", stats)
		}
		wstest.Shutdown(s.T, s.ws)
		b.expect(`close {"reason":"the server is shutting down","status":1001}`)
		b.expectEnd()

		declined := s.open("room=a", "Accept-Encoding", "identity")
		if declined.StatusCode != http.StatusOK || declined.Header.Get("Content-Type") != "text/event-stream" {
			s.Errorf("a router that has shut down answered %s with %v", declined.Status, declined.Header)
		}
	}, router.WithHeartbeat(100*time.Millisecond, wstest.Patience))
}

func TestFullRouterTellsEventSourcesToComeBack(t *testing.T) {
	t.Parallel()
	s := serveEvents(t, eventWays["http"], router.WithMaxConns(1))
	s.open("room=a")
	delays := map[string]bool{}
	for range 5 {
		e := s.open("room=a")
		if e.expectEnd(); e.StatusCode != http.StatusOK || e.retry == "" {
			t.Fatalf("got %s, with retry %q", e.Status, e.retry)
		}
		delays[e.retry] = true
	}
	if len(delays) == 1 || s.ws.Stats().Refused != 5 {
		t.Errorf("%d were refused, with the delays %v", s.ws.Stats().Refused, delays)
	}
}

func TestEventStreamRefusals(t *testing.T) {
	t.Parallel()
	s := serveEvents(t, eventWays["http"], router.WithOrigins("friend.example"))
	for query, want := range map[string]int{"": 400, "room=": 400, "room=%ff": 400, "room=" + filler(257): 400} {
		if got := s.open(query); got.StatusCode != want {
			t.Errorf("%q got %s", query, got.Status)
		}
	}
	if got := s.open("room=a", "Origin", "https://other.example"); got.StatusCode != http.StatusForbidden {
		t.Errorf("a foreign page got %s", got.Status)
	}
	if got := s.open("room=a", "Origin", "https://friend.example"); got.Header.Get("Access-Control-Allow-Origin") != "https://friend.example" {
		t.Errorf("an admitted page got %s with %v", got.Status, got.Header)
	}
	hidden := serveEvents(t, eventWay{tr: wstest.WS, middleware: func(w http.ResponseWriter) http.ResponseWriter { return struct{ http.ResponseWriter }{w} }})
	if got := hidden.open("room=a"); got.StatusCode != http.StatusNotImplemented {
		t.Errorf("behind a writer that cannot flush: %s", got.Status)
	}
}

func TestSlowReaderOfEventsIsDroppedAndOthersGetEverything(t *testing.T) {
	t.Parallel()
	timeout := 2 * time.Second
	if need.UnderRace() {
		timeout = time.Hour // the process may pause for longer than that, which drops the quick reader too
	}
	for _, name := range []string{"http", "tls", "http2"} {
		s := serveEvents(t, eventWays[name], router.WithMaxWriteQueue(256<<10), router.WithWriteTimeout(timeout))
		slow, quick := s.open("room=a"), s.open("room=a")
		for i := 0; s.ws.Members("a") == 2; i++ {
			value := strconv.Itoa(i) + filler(64<<10)
			s.publish("a", value)
			quick.expect(`message "` + value + `"`)
			expectQueuedAtMost(t, s.ws, 1<<20)
		}
		quick.close()
		if need.UnderRace() {
			slow.close()
		}
		wstest.Until(t, "the slow reader's queue is freed", func() bool { return s.ws.Stats().QueuedBytes == 0 })
	}
}

func TestReaderThatKeepsTakingALargeEventIsNotDropped(t *testing.T) {
	t.Parallel()
	s := serveEvents(t, eventWays["http2"], router.WithWriteTimeout(time.Second))
	const step, steps = 64 << 10, 40
	s.client.Transport.(*http.Transport).HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: step}
	e := s.open("room=a")
	s.publish("a", filler(step*(steps+1)))
	for i, last := 0, time.Now(); i < steps; i++ {
		time.Sleep(50 * time.Millisecond)
		if _, err := e.lines.Discard(step); time.Since(last) > 700*time.Millisecond {
			t.Skip("the machine is too busy for the client to keep reading")
		} else if err != nil {
			t.Fatal(err)
		}
		if last = time.Now(); i == 0 {
			s.publish("a", 1)
		}
	}
	e.expect("message 1")
}

func TestEventsFromHistoryHaveTheValuesOwnJSON(t *testing.T) {
	t.Parallel()
	s := serveEvents(t, eventWays["http"])
	const value = `{"z":0.10000000000000000001,"a":123456789012345678901234567890}`
	s.publish("kept", stdjson.RawMessage(value)) // before the router has served any stream
	s.open("room=kept&backlog").expect("message " + value)
}

func TestEventStreamChangesNothingForMembersWithoutACodec(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t)
	ws.UseOpen(func(c *router.Context) error { return c.Join("a") })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Sync()
	streams := wstest.Serve(t, wstest.WS, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _ = ws.ServeEvents(w, r, []string{"b"}) }))
	streams.Ask(t, "GET / HTTP/1.0\r\n\r\n")
	wstest.Until(t, "the client has joined", func() bool { return ws.Members("a") == 1 })
	if err := ws.Publish("a", 1); err != nil {
		t.Fatal(err)
	}
	c.Expect(text(`{"data":1}`))
}

func TestIdleEventStreamsHaveNoGoroutine(t *testing.T) {
	if !wstest.WS.Polled() {
		t.Skip("the fallback has one")
	}
	ws := wstest.NewRouter(t)
	s := wstest.Serve(t, wstest.WS, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _ = ws.ServeEvents(w, r, []string{"a"}) }))
	before := runtime.NumGoroutine()
	for range 200 {
		s.Ask(t, "GET / HTTP/1.0\r\n\r\n")
	}
	wstest.Until(t, "their goroutines have ended", func() bool { return runtime.NumGoroutine() < before+20 })
	untilConnections(t, ws, 200)
}
