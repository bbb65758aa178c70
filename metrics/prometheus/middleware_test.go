package prometheus_test

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/ctx"
	pollmuxprom "github.com/pollmux/pollmux/metrics/prometheus"
	"github.com/pollmux/pollmux/router"
)

const duration = "pollmux_message_duration_seconds"

func TestMessagesAreCountedByPatternAndCode(t *testing.T) {
	f := startTimed(t, func(ws *router.Router) {
		admin := router.New()
		admin.Bind("/users/:id", func(c *router.Context) { c.Error = c.Reply("ok") })
		ws.Use("/admin", admin)
		ws.Use("/locked", func(c *router.Context) { c.Error = router.Errorf("forbidden", "no") })
		ws.Bind("/items/:id", router.Typed(func(_ *router.Context, n int) (int, error) {
			if n == 0 {
				return 0, router.Errorf("not_found", "no such item")
			}
			return n, nil
		}))
		ws.Bind("/slow", router.Timeout(time.Millisecond), func(c *router.Context) { <-c.Done(); c.Error = c.Err() })
		ws.Bind("/fail", func(c *router.Context) { c.Error = errors.New("disk full") })
		ws.Bind("/panic", func(*router.Context) { panic("oops") })
		ws.Bind("/exit", func(*router.Context) { runtime.Goexit() })
		ws.Bind("/uncoded", func(c *router.Context) { c.Error = &router.Error{Message: "no code"} })
	})
	conn, want := f.dial(), map[string]float64{}
	for frame, series := range map[string]string{
		`{"path":"/items/1","data":1}`:   "/ok//items/:id",
		`{"path":"/items/2","data":2}`:   "/ok//items/:id",
		`{"path":"/items/3","data":0}`:   "/not_found//items/:id",
		`{"path":"/items/4","data":"x"}`: "/bad_data//items/:id",
		`{"path":"/admin/users/5"}`:      "/ok//admin/users/:id",
		`{"path":"/locked/door"}`:        "/forbidden/",
		`{"path":"/slow"}`:               "/timeout//slow",
		`{"path":"/fail"}`:               "/internal//fail",
		`{"path":"/panic"}`:              "/internal//panic",
		`{"path":"/exit"}`:               "/internal//exit",
		`{"path":"/uncoded"}`:            "/other//uncoded",
		`{"path":"/a\"} 1"}`:             "/no_route/",
		`{"path":"/admin/b"}`:            "/no_route/",
		`{"path":`:                       "/bad_envelope/",
	} {
		f.call(conn, frame)
		want[duration+series]++
	}
	for series, count := range f.await(want) {
		if _, wanted := want[series]; !wanted && count > 0 && strings.HasPrefix(series, duration) {
			t.Errorf("there is a series %s", series)
		}
	}
}

func TestFailuresStartAtZero(t *testing.T) {
	const failures = "pollmux_message_failures_total"
	f := startTimed(t, func(ws *router.Router) {
		ws.Bind("/fine", func(c *router.Context) { c.Error = c.Reply("ok") })
		ws.Bind("/fail", func(c *router.Context) { c.Error = errors.New("disk full") })
	})
	expectZeros := func(all map[string]float64, form string) {
		for _, code := range []string{"internal", "timeout", "busy"} {
			if count, there := all[fmt.Sprintf(form, code)]; !there || count != 0 {
				t.Errorf(form+" is %v, there: %v", code, count, there)
			}
		}
	}
	expectZeros(f.await(nil), failures+"/%s")
	conn := f.dial()
	f.call(conn, `{"path":"/fine"}`)
	expectZeros(f.await(map[string]float64{duration + "/ok//fine": 1}), duration+"/%s//fine")
	f.call(conn, `{"path":"/fail"}`)
	f.await(map[string]float64{failures + "/internal": 1, duration + "/internal//fail": 1})
}

func TestClientThatLeavesIsNoInternalError(t *testing.T) {
	f := startTimed(t, func(ws *router.Router) {
		ws.Bind("/query", func(c *router.Context) { _ = c.Send("begun"); <-c.Done(); c.Error = c.Err() })
		ws.Bind("/reply", func(c *router.Context) { _ = c.Send("begun"); <-c.Done(); c.Error = c.Reply("late") })
	})
	for _, path := range []string{"/query", "/reply"} {
		conn := f.dial()
		f.call(conn, `{"path":"`+path+`"}`)
		_ = conn.CloseNow()
		f.await(map[string]float64{duration + "/closed/" + path: 1})
	}
}

func TestPingsAreNotTimed(t *testing.T) {
	f := startTimed(t, func(*router.Router) {})
	conn := f.dial()
	for _, frame := range []string{`{"id":"1","event":"ping"}`, `{"path":"/nowhere"}`, `{"id":"2","event":"ping"}`} {
		f.call(conn, frame)
	}
	if n := f.await(map[string]float64{duration + "/no_route/": 1})[duration+"/ok/"]; n > 0 {
		t.Errorf("%v pings were timed", n)
	}
}

func TestCodesMadeFromDataAreBounded(t *testing.T) {
	f := startTimed(t, func(ws *router.Router) {
		ws.Bind("/fail/:code", func(c *router.Context) { c.Error = router.Errorf(c.Params().Get("code")+"\xff", "no") })
	})
	conn := f.dial()
	f.call(conn, `{"path":"/fail/`+strings.Repeat("x", 64)+`"}`)
	for i := range 100 {
		f.call(conn, fmt.Sprintf(`{"path":"/fail/%d"}`, i))
	}
	f.call(conn, `{"path":"/fail/0"}`)
	f.call(conn, `{"path":"/nowhere"}`)
	f.await(map[string]float64{
		duration + "/0\uFFFD//fail/:code": 2,
		duration + "/other//fail/:code":   1 + 100 - 64,
		duration + "/no_route/":           1,
	})
}

func TestTimeFallsInItsBucket(t *testing.T) {
	f := startTimed(t, func(ws *router.Router) {
		ws.Bind("/sleep", func(c *router.Context) {
			time.Sleep(20 * time.Millisecond)
			c.Error = c.Reply("done")
		})
	}, pollmuxprom.WithBuckets(0.019, 15))
	f.call(f.dial(), `{"path":"/sleep"}`)
	f.await(map[string]float64{duration + "/ok//sleep": 1})

	families, _ := f.registry.Gather()
	var buckets []uint64
	for _, family := range families {
		for _, metric := range family.GetMetric() {
			if histogram := metric.GetHistogram(); histogram.GetSampleCount() > 0 {
				for _, bucket := range histogram.GetBucket() {
					buckets = append(buckets, bucket.GetCumulativeCount())
				}
			}
		}
	}
	if fmt.Sprint(buckets) != "[0 1]" {
		t.Errorf("the buckets hold %v, want [0 1]", buckets)
	}
}

func TestBadBucketsPanicAtOnce(t *testing.T) {
	for _, buckets := range [][]float64{nil, {1, 1}, {2, 1}, {1, math.NaN()}} {
		func() {
			defer func() {
				if text := fmt.Sprint(recover()); !strings.Contains(text, "WithBuckets") {
					t.Errorf("%v: %s", buckets, text)
				}
			}()
			pollmuxprom.WithBuckets(buckets...)
		}()
	}
}

func TestMiddlewareDoesNotAllocate(t *testing.T) {
	allocations := func(middleware any) float64 {
		return testing.AllocsPerRun(100, func() { ctx.NewContext(nil, nil, middleware, func(*router.Context) {}).Next() })
	}
	timing := pollmuxprom.NewMiddleware()
	if with, without := allocations(timing.Handle), allocations((*router.Context).Next); with > without {
		t.Errorf("%v allocations with it, and %v without", with, without)
	}
}

// BenchmarkMiddleware times it alone: after the first round, Next does nothing.
func BenchmarkMiddleware(b *testing.B) {
	timing := pollmuxprom.NewMiddleware()
	c := ctx.NewContext(nil, nil)
	b.ReportAllocs()
	for b.Loop() {
		timing.Handle(c)
	}
}

func startTimed(t *testing.T, bind func(*router.Router), options ...pollmuxprom.MiddlewareOption) fixture {
	ws := router.New(router.WithWorkers(1), router.WithLogger(slog.New(slog.DiscardHandler)))
	timing := pollmuxprom.NewMiddleware(options...)
	ws.Use(timing, json.Middleware())
	bind(ws)
	f := start(t, ws)
	f.registry.MustRegister(timing)
	return f
}

// call sends a frame and waits for the answer.
func (f fixture) call(conn *websocket.Conn, frame string) {
	f.t.Helper()
	f.write(conn, frame)
	if _, _, err := conn.Read(f.t.Context()); err != nil {
		f.t.Fatal(err)
	}
}
