package engine

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/internal/tools/eiotest"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestOpenPacketHasExactlyFiveKeys(t *testing.T) {
	t.Parallel()
	s := serve(t, func(c *Config) { c.PingInterval, c.PingTimeout = 25*time.Second, 20*time.Second })
	for mode, upgrades := range map[string]string{eiotest.Polling: `"websocket"`, eiotest.WebSocket: ""} {
		c := s.dial(mode)
		want := `0{"sid":"` + c.ID + `","upgrades":[` + upgrades + `],"pingInterval":25000,"pingTimeout":20000,"maxPayload":1000000}`
		if c.Open != want || !regexp.MustCompile(`^[\w-]{20,}$`).MatchString(c.ID) {
			t.Errorf("got %s, want %s", c.Open, want)
		}
	}
	got := eiotest.Do(t.Context(), http.MethodGet, s.url+"?t=x1&b64=1&transport=polling&mine=2&EIO=4", nil)
	if got.Status != 200 || got.Header.Get("Content-Type") != "text/plain; charset=UTF-8" || got.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("got %+v", got)
	}
}

func TestRefusalsComeInOrder(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	c := s.dial(eiotest.Polling)
	for _, row := range []struct {
		method, query string
		code          int
		message       string
	}{
		{"GET", "EIO=4", 0, "Transport unknown"},
		{"POST", "transport=abc&sid=x", 0, "Transport unknown"},
		{"PUT", "transport=polling&sid=x", 1, "Session ID unknown"},
		{"POST", "EIO=4&transport=polling&sid=" + c.ID[:len(c.ID)-4] + "!!!!", 1, "Session ID unknown"},
		{"GET", "EIO=4&transport=websocket&sid=" + c.ID, 3, "Bad request"},
		{"GET", "EIO=3&transport=polling&sid=" + c.ID, 3, "Bad request"},
		{"PUT", "EIO=4&transport=polling&sid=" + c.ID, 3, "Bad request"},
		{"POST", "transport=polling", 2, "Bad handshake method"},
		{"PUT", "EIO=4&transport=polling", 2, "Bad handshake method"},
		{"GET", "transport=websocket", 3, "Bad request"},
		{"GET", "transport=polling", 5, "Unsupported protocol version"},
		{"GET", "EIO=abc&transport=polling", 5, "Unsupported protocol version"},
		{"GET", "EIO=3&transport=polling", 5, "Unsupported protocol version"},
	} {
		got := eiotest.Do(t.Context(), row.method, s.url+"?"+row.query, nil)
		want := fmt.Sprintf(`{"code":%d,"message":%q}`, row.code, row.message)
		if got.Status != 400 || got.Body != want || got.Header.Get("Content-Type") != "application/json" {
			t.Errorf("%s %s: got %+v, want %s", row.method, row.query, got, want)
		}
	}
	c.Send("4unharmed")
	c.Expect("4unharmed")

	for _, query := range []string{"transport=websocket", "EIO=abc&transport=websocket", "EIO=4", "EIO=4&transport=abc"} {
		if _, response, _ := websocket.DefaultDialer.Dial("ws"+s.url[4:]+"?"+query, nil); response.StatusCode != http.StatusBadRequest {
			t.Errorf("a WebSocket with %s got %d", query, response.StatusCode)
		}
	}
	stranger := c.On(nil)
	stranger.ID = "x"
	stranger.On(stranger.DialWebSocket("")).Expect(eiotest.Ended)
}

func TestOriginsAreCheckedAndNamed(t *testing.T) {
	t.Parallel()
	const friend, foe = "https://app.example", "https://evil.example"
	s := serve(t, nil, router.WithOrigins(friend))
	c := s.dial(eiotest.Polling)
	for _, row := range []struct {
		method, url string
		status      int
	}{
		{"GET", s.url + "?EIO=4&transport=polling", 200},
		{"POST", c.URL(eiotest.Polling), 200},
		{"GET", c.URL(eiotest.Polling), 200},
		{"GET", s.url + "?EIO=4&transport=polling&sid=x", 400},
		{"GET", s.url, 400},
		{"OPTIONS", s.url, 204},
	} {
		got := eiotest.Do(t.Context(), row.method, row.url, strings.NewReader("4x"), "Origin", foe)
		if check(t, got, 403, `{"code":4,"message":"Forbidden"}`); got.Header.Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("%s %s: a foreign origin was allowed", row.method, row.url)
		}
		got = eiotest.Do(t.Context(), row.method, row.url, strings.NewReader("4x"), "Origin", friend, "Access-Control-Request-Headers", "x-token")
		h := got.Header
		if got.Status != row.status || h.Get("Access-Control-Allow-Origin") != friend || h.Get("Access-Control-Allow-Credentials") != "true" || h.Get("Vary") != "Origin" ||
			row.status == 204 && (h.Get("Access-Control-Allow-Headers") != "x-token" || !strings.Contains(h.Get("Access-Control-Allow-Methods"), "POST")) {
			t.Errorf("%s %s: got %+v", row.method, row.url, got)
		}
	}
	for _, url := range []string{s.url + "?EIO=4&transport=websocket", c.URL(eiotest.WebSocket)} {
		if _, response, _ := websocket.DefaultDialer.Dial("ws"+url[4:], http.Header{"Origin": {foe}}); response.StatusCode != http.StatusForbidden {
			t.Errorf("a foreign WebSocket got %d", response.StatusCode)
		}
	}
}

func TestSessionsCountAgainstMaxConns(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		s := serve(t, nil, router.WithMaxConns(1))
		c := s.dial(mode)
		open := func() eiotest.Response { return eiotest.Do(t.Context(), "GET", s.url+"?EIO=4&transport=polling", nil) }
		if got := open(); got.Status != 503 || got.Header.Get("Retry-After") == "" || s.home.Refused() != 1 {
			t.Fatalf("got %+v", got)
		}
		c.Close()
		wstest.Until(t, "the place is free", func() bool { return open().Status == 200 })
	})
}
