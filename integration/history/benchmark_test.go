package history

import (
	"context"
	"errors"
	"net/http/httptest"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func benchmarkRouter(b *testing.B, size int, options ...router.Option) *router.Router {
	ws := router.New(append(options, router.WithHistory(func(room string) bool { return room != "plain" }, size, time.Hour))...)
	ws.Use(json.Middleware())
	b.Cleanup(func() { must(b, ws.Shutdown(context.Background())) })
	return ws
}

// BenchmarkKeyed publishes with and without a key in turns, and reports the ratio.
func BenchmarkKeyed(b *testing.B) {
	value := json.M{"user": "ann", "text": strings.Repeat("x", 100)}
	for name, start := range map[string]func(*testing.B) servers.Server{
		"process": func(*testing.B) servers.Server { return nil },
		"redis":   func(b *testing.B) servers.Server { return servers.StartRedis(b) },
		"nats":    func(b *testing.B) servers.Server { return servers.StartNATS(b, natsserver.Options{JetStream: true}) },
	} {
		b.Run(name, func(b *testing.B) {
			var options []router.Option
			if s := start(b); s != nil {
				options = append(options, router.WithBroker(s.Connect("")))
			}
			const turn = 100
			ws := benchmarkRouter(b, 100, options...)
			var keys [turn]string
			var plain, unkeyed, keyed time.Duration
			timed := func(total *time.Duration, room string, wrap func(i int) any) {
				began := time.Now()
				for i := range turn {
					if err := ws.Publish(room, wrap(i)); err != nil {
						b.Fatal(err)
					}
				}
				*total += time.Since(began)
			}
			for round := 0; b.Loop(); round++ {
				for i := range keys {
					keys[i] = strconv.Itoa(round*turn + i)
				}
				timed(&plain, "plain", func(int) any { return value })
				timed(&unkeyed, "room", func(int) any { return value })
				timed(&keyed, "room", func(i int) any { return router.Keyed(keys[i], value) })
			}
			b.ReportMetric(float64(plain)/float64(b.N*turn), "ns/plain")
			b.ReportMetric(float64(unkeyed)/float64(b.N*turn), "ns/unkeyed")
			b.ReportMetric(float64(keyed)/float64(unkeyed), "keyed/unkeyed")
		})
	}
}

// BenchmarkReplayHoldsAWorker reports how long another client of the same worker waits
// while 10,000 messages are framed, compressed and replayed: the median.
func BenchmarkReplayHoldsAWorker(b *testing.B) {
	const count = 10_000
	ws := benchmarkRouter(b, count, router.WithWorkers(1), router.WithCompression())
	var other *websocket.Conn
	began, served, followed := make(chan time.Time, 1), make(chan time.Time, 1), make(chan error, 1)
	ws.Bind("/follow/:room", func(c *router.Context) {
		err := other.WriteJSON(json.M{"path": "/other"})
		began <- time.Now()
		followed <- errors.Join(err, c.Follow(c.Params().Get("room"), "", router.Backlog(count)))
	})
	ws.Bind("/other", func(*router.Context) { served <- time.Now() })
	server := httptest.NewServer(ws)
	defer server.Close()
	connect := func() *websocket.Conn {
		conn, _, err := (&websocket.Dialer{Subprotocols: []string{asJSON}, EnableCompression: true}).Dial("ws"+server.URL[len("http"):], nil)
		must(b, err)
		return conn
	}
	other = connect()
	defer other.Close()
	var waits []time.Duration
	for b.Loop() {
		room, follower := strconv.Itoa(len(waits)), connect()
		for i := range count {
			must(b, ws.Publish(room, strings.Repeat(strconv.Itoa(i), 25)))
		}
		runtime.GC() // or the collector's work on those would be timed
		must(b, follower.WriteJSON(json.M{"id": "1", "path": "/follow/" + room}))
		must(b, <-followed)
		waits = append(waits, (<-served).Sub(<-began))
		follower.Close()
	}
	slices.Sort(waits)
	b.ReportMetric(float64(waits[len(waits)/2].Microseconds()), "µs/wait")
}
