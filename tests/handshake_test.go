package tests

import (
	"crypto/rand"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// altered returns a valid upgrade request with pairs of old and new text replaced.
func altered(pairs ...string) string {
	return strings.NewReplacer(pairs...).Replace(wstest.Request("/"))
}

func TestHandshakesAsClientsSendThem(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr)
		for name, request := range map[string]string{
			"Firefox":              altered("Connection: Upgrade", "Connection: keep-alive, Upgrade"),
			"two Connection lines": altered("Connection: Upgrade", "Connection: keep-alive\r\nConnection: Upgrade"),
			"other case":           altered("Connection: Upgrade", "connection: UPGRADE", "websocket", "WebSocket"),
			"several upgrades":     altered("Upgrade: websocket", "Upgrade: h2c, websocket"),
			"HTTP 1.0 proxy":       altered("HTTP/1.1", "HTTP/1.0"),
			"empty body":           wstest.Request("/", "Content-Length: 0"),
			"large cookie":         wstest.Request("/", "Cookie: a="+filler(20_000)),
			"unknown extension":    wstest.Request("/", "Sec-WebSocket-Extensions: x-webkit-deflate-frame"),
		} {
			t.Run(name, func(t *testing.T) {
				c := s.Connect(t)
				if err := c.Upgrade(request); err != nil {
					t.Fatal(err)
				}
				c.Echo("hello")
			})
		}
	})
}

func TestHandshakeRefusals(t *testing.T) {
	t.Parallel()
	s, ws := wstest.ServeEcho(t, wstest.WS)
	for name, test := range map[string]struct {
		request       string
		status        int
		header, value string
	}{
		"6455 4.2.1 POST":          {altered("GET", "POST"), 405, "Allow", "GET"},
		"6455 4.2.1 no Upgrade":    {altered("Upgrade: websocket", "X: y"), 426, "Upgrade", "websocket"},
		"6455 4.2.1 other Upgrade": {altered("websocket", "websockets"), 426, "Upgrade", "websocket"},
		"6455 4.2.1 no Connection": {altered("Connection: Upgrade", "Connection: keep-alive"), 426, "Upgrade", "websocket"},
		"6455 4.2.1 no key":        {altered("Sec-WebSocket-Key", "X"), 400, "", ""},
		"6455 4.2.1 short key":     {altered(wstest.Key, "c2hvcnQ="), 400, "", ""},
		"6455 4.2.1 long key":      {altered(wstest.Key, strings.Repeat("A", 24)), 400, "", ""},
		"6455 4.2.1 not base64":    {altered(wstest.Key, strings.Repeat("!", 24)), 400, "", ""},
		"6455 11.3.1 two keys":     {wstest.Request("/", "Sec-WebSocket-Key: "+wstest.Key), 400, "", ""},
		"6455 4.4 version 8":       {altered("Version: 13", "Version: 8"), 426, "Sec-WebSocket-Version", "13"},
		"6455 4.4 no version":      {altered("Sec-WebSocket-Version", "X"), 426, "Sec-WebSocket-Version", "13"},
		"6455 10.2 foreign origin": {wstest.Request("/", "Origin: https://example.com"), 403, "", ""},
	} {
		if _, got := s.Ask(t, test.request); got.StatusCode != test.status || got.Header.Get(test.header) != test.value {
			t.Errorf("%s: got %s with %v", name, got.Status, got.Header)
		}
	}
	if stats := ws.Stats(); stats.Accepted != 0 {
		t.Errorf("refusals were counted: %+v", stats)
	}
}

func TestOrigins(t *testing.T) {
	t.Parallel()
	for _, test := range []struct{ patterns, admitted, refused []string }{
		{nil, []string{"http://localhost", "https://LOCALHOST"}, []string{"null", "http://localhost:81", "http://localhost.example.com", "http://localhost@example.com", "://"}},
		{[]string{"*.example.com"}, []string{"https://app.Example.com", "http://localhost"}, []string{"https://example.com", "https://app.example.com.test", "https://test/.example.com"}},
		{[]string{"https://example.com/"}, []string{"https://example.com"}, []string{"http://example.com", "https://example.com:8443"}},
		{[]string{"*"}, []string{"https://example.com:8443", "null"}, nil},
	} {
		s, _ := wstest.ServeEcho(t, wstest.WS, router.WithOrigins(test.patterns...))
		for status, origins := range map[int][]string{101: test.admitted, 403: test.refused} {
			for _, origin := range origins {
				if _, got := s.Ask(t, wstest.Request("/", "Origin: "+origin)); got.StatusCode != status {
					t.Errorf("with %q, %s got %s", test.patterns, origin, got.Status)
				}
			}
		}
	}
}

// The larger sizes straddle the end of net/http's read buffer.
func TestFramesSentWithTheRequestAreDelivered(t *testing.T) {
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr, router.WithOrdered())
		for _, frames := range [][]frame{{text("early")}, numbered(1000), {text(filler(10_000))}, {text(filler(40_000)), text("last")}} {
			c := s.Connect(t)
			if err := c.Upgrade(wstest.Request("/") + string(wstest.Bytes(frames...))); err != nil {
				t.Fatal(err)
			}
			c.Expect(frames...)
		}
	})
}

func TestCompressionOffers(t *testing.T) {
	const (
		name   = "permessage-deflate"
		agreed = name + "; server_no_context_takeover; client_no_context_takeover"
	)
	offers := map[string]string{
		name:                                         agreed,
		agreed:                                       agreed,
		name + "; client_max_window_bits":            agreed,
		name + ";client_max_window_bits=8":           agreed,
		name + `; client_max_window_bits="9"`:        agreed,
		name + "; server_max_window_bits=15":         agreed + "; server_max_window_bits=15",
		"x-webkit-deflate-frame, " + name:            agreed,
		name + "; unknown, " + name:                  agreed,
		name + "; server_max_window_bits=7, " + name: agreed,
		"other\r\nSec-WebSocket-Extensions: " + name: agreed,
		name + "; server_max_window_bits=10":         agreed + "; server_max_window_bits=10",
		name + `; server_max_window_bits="8"`:        agreed + "; server_max_window_bits=8",
		name + "; server_max_window_bits=16":         "",
		name + "; server_max_window_bits=+9":         "",
		name + "; server_max_window_bits":            "",
		name + "; client_max_window_bits=7":          "",
		name + "; client_max_window_bits=16":         "",
		name + "; client_max_window_bits=010":        "",
		name + "; server_no_context_takeover=1":      "",
		name + "; unknown":                           "",
		agreed + "; server_no_context_takeover":      "",
	}
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr, router.WithCompression())
		for offer, want := range offers {
			c, response := s.Ask(t, wstest.Request("/", "Sec-WebSocket-Extensions: "+offer))
			if got := response.Header.Get("Sec-WebSocket-Extensions"); response.StatusCode != http.StatusSwitchingProtocols || got != want {
				t.Fatalf("%q got %s with %q, want %q", offer, response.Status, got, want)
			}
			if c.Send(wstest.Compressed(opText, "hi")); want == "" {
				c.ExpectClose(1002)
			} else {
				c.Expect(text("hi"))
			}
		}
	})
}

func TestCompressionIsOffByDefault(t *testing.T) {
	t.Parallel()
	s, _ := wstest.ServeEcho(t, wstest.WS)
	c, response := s.Ask(t, wstest.Request("/", wstest.OfferDeflate))
	if got := response.Header.Get("Sec-WebSocket-Extensions"); got != "" {
		t.Errorf("agreed to %q", got)
	}
	c.Echo(filler(5000))
}

// Safari fails on a compressed message in fragments, or with a final deflate block.
func TestCompressedMessagesAreOneSyncFlushedFrame(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr, router.WithCompression())
		c, message := s.Dial(t, wstest.OfferDeflate), strings.Repeat("some text ", 20<<10)
		for range 2 { // the second must not refer to the first
			c.Send(text(message))
			got := c.Next()
			contents, err := got.Inflated()
			if got.First != fin|rsv1|opText || strings.HasSuffix(got.Payload, "\x00\x00\xff\xff") || contents != message || err != nil {
				t.Fatalf("got %v: %v", got, err)
			}
		}
		c.Echo(filler(511))
		noise, _ := io.ReadAll(io.LimitReader(rand.Reader, 5000))
		c.Send(binary(string(noise)))
		c.Expect(binary(string(noise)))
	})
}
