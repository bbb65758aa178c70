package history

import (
	"context"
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

// BenchmarkReplayHoldsAWorker reports the slowest request of another client of the
// same worker, while 10,000 messages are framed, compressed and replayed: its median.
func BenchmarkReplayHoldsAWorker(b *testing.B) {
	const count = 10_000
	ws := benchmarkRouter(b, 2*count, router.WithWorkers(1), router.WithCompression())
	followed := make(chan struct{}, 1)
	ws.Bind("/follow/:room", func(c *router.Context) {
		c.Error = c.Follow(c.Params().Get("room"), "", router.Backlog(count))
		followed <- struct{}{}
	})
	ws.Bind("/echo", func(c *router.Context) { c.Error = c.Reply(true) })
	server := httptest.NewServer(ws)
	defer server.Close()
	connect := func() *websocket.Conn {
		conn, _, err := (&websocket.Dialer{Subprotocols: []string{asJSON}, EnableCompression: true}).Dial("ws"+server.URL[len("http"):], nil)
		must(b, err)
		conn.EnableWriteCompression(false)
		return conn
	}
	var slowest []time.Duration
	for b.Loop() {
		room, follower, other := strconv.Itoa(len(slowest)), connect(), connect()
		for i := range count {
			must(b, ws.Publish(room, strings.Repeat(strconv.Itoa(i), 25)))
		}
		runtime.GC() // or the collector's work on those would be timed
		must(b, follower.WriteJSON(json.M{"id": "1", "path": "/follow/" + room}))
		var worst time.Duration
		for len(followed) == 0 {
			began := time.Now()
			must(b, other.WriteJSON(json.M{"id": "1", "path": "/echo"}))
			_, _, err := other.ReadMessage()
			must(b, err)
			worst = max(worst, time.Since(began))
		}
		<-followed
		slowest = append(slowest, worst)
		follower.Close()
		other.Close()
	}
	slices.Sort(slowest)
	b.ReportMetric(float64(slowest[len(slowest)/2].Microseconds()), "µs/slowest")
}
