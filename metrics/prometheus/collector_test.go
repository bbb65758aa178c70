package prometheus_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	pollmuxprom "github.com/pollmux/pollmux/metrics/prometheus"
	"github.com/pollmux/pollmux/router"
)

func TestMetricsFollowTraffic(t *testing.T) {
	ws := router.New(router.WithWorkers(2))
	release := make(chan struct{})
	ws.Use(func(c *router.Context) {
		switch text := string(c.Data()); text {
		case "block":
			<-release
		default:
			if c.Error = c.Join(text); c.Error == nil {
				c.Error = c.Publish(text, "a publish that is longer than the name of its room")
			}
		}
	})
	f := start(t, ws)
	defer close(release)

	// Three clients join two rooms: 3 messages in, and 1 + 2 + 1 out.
	for _, room := range []string{"red", "red", "blue"} {
		conn := f.dial()
		f.write(conn, room)
		if _, _, err := conn.Read(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	for range 2 {
		f.write(f.dial(), "block")
	}
	_ = f.dial().Close(websocket.StatusGoingAway, "")

	got := f.await(map[string]float64{
		"pollmux_connections":             5,
		"pollmux_accepted_total":          6,
		"pollmux_rooms":                   2,
		"pollmux_blocked_handlers":        2,
		"pollmux_received_messages_total": 5,
		"pollmux_sent_messages_total":     4,
		"pollmux_queued_bytes":            0,
		"pollmux_closes_total/1001":       1,
		"pollmux_closes_total/1000":       0,
	})
	stats := ws.Stats()
	if in, out := got["pollmux_received_bytes_total"], got["pollmux_sent_bytes_total"]; in < 20 || out < 200 || in >= out {
		t.Errorf("%v bytes in and %v out, for payloads of 20 and 200", in, out)
	}
	if got["pollmux_handoffs_total"] < 2 {
		t.Errorf("%v hand-offs for two blocked handlers", got["pollmux_handoffs_total"])
	}
	if got["pollmux_fallback_connections"] != float64(stats.Fallback) {
		t.Errorf("%v fallback connections, want %d", got["pollmux_fallback_connections"], stats.Fallback)
	}
	if sum := got["pollmux_worker_connections/0"] + got["pollmux_worker_connections/1"]; sum != 5 {
		t.Errorf("the workers hold %v of 5 connections", sum)
	}
}

func TestRefusedHandshakesAreCounted(t *testing.T) {
	f := start(t, router.New(router.WithMaxConns(1)))
	f.dial()
	for _, origin := range []string{f.url, "https://elsewhere.example"} {
		if _, _, err := websocket.Dial(t.Context(), f.url, &websocket.DialOptions{HTTPHeader: http.Header{"Origin": {origin}}}); err == nil {
			t.Fatal("a second connection was accepted")
		}
	}
	f.await(map[string]float64{"pollmux_refused_handshakes_total": 2, "pollmux_accepted_total": 1})
}

func TestDroppedMessagesAreCounted(t *testing.T) {
	ws := router.New(router.WithOrdered(), router.WithWriteTimeout(50*time.Millisecond), router.WithLogger(slog.New(slog.DiscardHandler)))
	ws.Use(func(*router.Context) { <-t.Context().Done() })
	f := start(t, ws)
	conn := f.dial()
	for range 3 {
		f.write(conn, "the first is stuck, and the others wait behind it")
	}
	_ = conn.CloseNow()
	f.await(map[string]float64{"pollmux_dropped_messages_total": 2})
}

func TestClientsCannotAddSeries(t *testing.T) {
	f := start(t, router.New(router.WithWorkers(1)))
	_ = f.dial().CloseNow()
	before := f.await(map[string]float64{"pollmux_closes_total/1006": 1})

	for _, code := range []websocket.StatusCode{3000, 3999, 4000, 4123, 4999} {
		_ = f.dial().Close(code, `reason"} 1`)
	}

	after := f.await(map[string]float64{"pollmux_closes_total/3xxx": 2, "pollmux_closes_total/4xxx": 3})
	if len(after) != len(before) {
		t.Errorf("%d series became %d", len(before), len(after))
	}
}

func TestMetricsAreConventionalAndDocumented(t *testing.T) {
	f := startTimed(t, func(*router.Router) {})
	f.call(f.dial(), `{"path":"/nowhere"}`)
	f.await(map[string]float64{duration + "/no_route/": 1})
	problems, err := testutil.GatherAndLint(f.registry)
	if err != nil || len(problems) > 0 {
		t.Errorf("lint: %v %v", problems, err)
	}
	manual, err := os.ReadFile("../../docs/metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	for series := range f.await(map[string]float64{"pollmux_connections": 1}) {
		if name, _, _ := strings.Cut(series, "/"); !strings.Contains(string(manual), "| `"+name) {
			t.Errorf("the manual has no row for %s", name)
		}
	}
}

type fixture struct {
	t        *testing.T
	url      string
	registry *prometheus.Registry
}

func start(t *testing.T, ws *router.Router) fixture {
	server := httptest.NewServer(ws)
	t.Cleanup(server.Close)
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(pollmuxprom.NewCollector(ws))
	return fixture{t, server.URL, registry}
}

func (f fixture) dial() *websocket.Conn {
	f.t.Helper()
	conn, _, err := websocket.Dial(f.t.Context(), f.url, nil)
	if err != nil {
		f.t.Fatal(err)
	}
	f.t.Cleanup(func() { _ = conn.CloseNow() })
	return conn
}

func (f fixture) write(conn *websocket.Conn, text string) {
	f.t.Helper()
	if err := conn.Write(f.t.Context(), websocket.MessageText, []byte(text)); err != nil {
		f.t.Fatal(err)
	}
}

// scrape returns every series, keyed by its name and then "/" and each label.
// A histogram gives its count.
func (f fixture) scrape() map[string]float64 {
	f.t.Helper()
	families, err := f.registry.Gather()
	if err != nil {
		f.t.Fatal(err)
	}
	values := map[string]float64{}
	for _, family := range families {
		for _, metric := range family.GetMetric() {
			series := family.GetName()
			for _, label := range metric.GetLabel() {
				series += "/" + label.GetValue()
			}
			values[series] = metric.GetGauge().GetValue() + metric.GetCounter().GetValue() + float64(metric.GetHistogram().GetSampleCount())
		}
	}
	return values
}

// await scrapes until the series have the wanted values, and returns a scrape from after that.
func (f fixture) await(want map[string]float64) map[string]float64 {
	f.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(2 * time.Millisecond) {
		got, reached := f.scrape(), true
		for series, value := range want {
			current, exported := got[series]
			reached = reached && exported && current == value
		}
		if reached {
			return f.scrape()
		}
		if time.Now().After(deadline) {
			f.t.Fatalf("got %v\nwant %v", got, want)
		}
	}
}
