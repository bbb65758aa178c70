package tests

import (
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/velaros"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func logTo(book *logBook) router.Option {
	return router.WithLogger(slog.New(slog.NewTextHandler(book, nil)))
}

func TestEveryRefusalIsCountedAndLoggedWithoutCredentials(t *testing.T) {
	t.Parallel()
	var book logBook
	ws := wstest.NewRouter(t, logTo(&book), router.WithMaxConns(1))
	s := wstest.Serve(t, wstest.Listened, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var err error
		switch r.Header.Get("Way") {
		case "opaque":
			err = ws.Upgrade(struct{ http.ResponseWriter }{w}, r)
		case "failing":
			err = ws.Upgrade(failingHijacker{w}, r)
		case "protocol":
			err = ws.Upgrade(w, r, router.Protocol("chat"))
		case "nil":
			err = ws.UpgradeFunc(w, r, nil)
		default:
			err = ws.Upgrade(w, r)
		}
		if refusal, ok := errors.AsType[*router.HandshakeError](err); ok {
			refusal.ServeHTTP(w, r)
		}
	}))
	for i, test := range []struct{ old, new, logged string }{
		{"GET", "POST", "must be GET"},
		{"Upgrade: websocket", "X: y", "lacks the headers"},
		{"Version: 13", "Version: 8", "must be 13"},
		{wstest.Key, "short", "16 bytes"},
		{"X: x", "Origin: https://a.test", "origin=https://a.test"},
		{"X: x", "Way: opaque", "Hijack or Unwrap"},
		{"X: x", "Way: failing", "not today"},
		{"X: x", "Way: protocol", "did not offer"},
		{"X: x", "Way: nil", "nil function"},
		{"X: x", "Way: full", "connection limit"},
	} {
		if test.new == "Way: full" {
			s.Dial(t)
		}
		request := wstest.Request("/?token=SECRET", "X: x", "Sec-WebSocket-Protocol: bearer, SECRET")
		_, response := s.Ask(t, strings.Replace(request, test.old, test.new, 1))
		body, _ := io.ReadAll(response.Body)
		if !strings.Contains(book.String(), test.logged) || ws.Stats().Refused != uint64(i+1) || strings.Contains(book.String()+string(body), "SECRET") {
			t.Fatalf("%s got %q, with %d refusals and the log:\n%s", test.new, body, ws.Stats().Refused, book.String())
		}
		if response.StatusCode == http.StatusUpgradeRequired && response.Header.Get("Upgrade") != "websocket" {
			t.Errorf("%s got 426 with %v", test.new, response.Header)
		}
	}
}

func TestAFloodOfRefusalsHidesNoOtherKind(t *testing.T) {
	t.Parallel()
	var book logBook
	ws := velaros.NewRouter(logTo(&book), router.WithOrigins("a.test"))
	s := wstest.Serve(t, wstest.WS, ws)
	for range 100 {
		s.Ask(t, "GET /"+filler(5000)+" HTTP/1.1\r\nHost: localhost\r\n\r\n")
	}
	s.Ask(t, wstest.Request("/", "Origin: https://b.test"))
	if log := book.String(); len(log) > 20_000 || !strings.Contains(log, "b.test") || ws.Stats().Refused != 101 {
		t.Errorf("%d refusals, and %d bytes of log:\n%.2000s", ws.Stats().Refused, len(log), log)
	}
}

func TestMiddlewareConfirmsASubprotocolByHeader(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t)
	ws.Use(json.Middleware())
	ws.Bind("/protocol", func(c *router.Context) { c.Error = c.Send(c.Socket().Protocol()) })
	s := wstest.Serve(t, wstest.Listened, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Sec-WebSocket-Protocol", "bearer")
		ws.ServeHTTP(w, r)
	}))
	for offers, want := range map[string]string{"bearer, SECRET": "bearer", "bearer, SECRET, velaros-json": "velaros-json", "": ""} {
		c, response := s.Ask(t, wstest.Request("/", "Sec-WebSocket-Protocol: "+offers))
		if got := strings.Join(response.Header.Values("Sec-WebSocket-Protocol"), "|"); got != want {
			t.Errorf("%q got %q", offers, got)
		}
		if c.Send(text(`{"path":"/protocol"}`)); !strings.Contains(c.Next().Payload, `"`+want+`"`) {
			t.Errorf("%q: the handler did not answer with %q", offers, want)
		}
	}
}

// net/http reads the setting once, so the test runs again in a process that has it.
func TestExtendedConnectNamesTheSetting(t *testing.T) {
	t.Parallel()
	const setting = "http2xconnect=1"
	if os.Getenv("GODEBUG") != setting {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), "GODEBUG="+setting, "GORACE=atexit_sleep_ms=0")
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%v:\n%s", err, output)
		}
		return
	}
	var book logBook
	s, _ := wstest.ServeEcho(t, wstest.TLS13, logTo(&book))
	config := s.ClientTLS()
	config.NextProtos = []string{"h2"}
	conn, err := tls.Dial("tcp", s.Addr, config)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	var fields []byte // literals without indexing, RFC 7541 section 6.2.2
	for _, field := range [][2]string{
		{":method", "CONNECT"}, {":protocol", "websocket"}, {":scheme", "https"}, {":path", "/"}, {":authority", "localhost"},
		{"sec-websocket-version", "13"},
	} {
		fields = append(append(fields, 0, byte(len(field[0]))), field[0]...)
		fields = append(append(fields, byte(len(field[1]))), field[1]...)
	}
	const preface, settings, headers = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "\x00\x00\x00\x04\x00\x00\x00\x00\x00", "\x01\x04\x00\x00\x00\x01"
	if _, err := io.WriteString(conn, preface+settings+string([]byte{0, 0, byte(len(fields))})+headers+string(fields)); err != nil {
		t.Fatal(err)
	}
	var answer logBook
	go func() { _, _ = io.Copy(&answer, conn) }()
	wstest.Until(t, "the answer and the log name the setting", func() bool {
		return strings.Contains(answer.String(), setting) && strings.Contains(book.String(), setting)
	})
}
