package prometheus_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/coder/websocket"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pollmux/pollmux/codecs/json"
	pollmuxprom "github.com/pollmux/pollmux/metrics/prometheus"
	"github.com/pollmux/pollmux/router"
)

func ExampleNewCollector() {
	ws := router.New(router.WithOrdered())
	registry := prometheus.NewRegistry()
	registry.MustRegister(pollmuxprom.NewCollector(ws))

	routes := http.NewServeMux()
	routes.Handle("/ws", ws)
	routes.Handle("/metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))

	printSeries(routes, "pollmux_connections")
	// Output: pollmux_connections 0
}

func ExampleNewCollector_severalRouters() {
	chat, feed := router.New(router.WithOrdered()), router.New(router.WithOrdered())
	registry := prometheus.NewRegistry()
	for name, ws := range map[string]*router.Router{"chat": chat, "feed": feed} {
		labelled := prometheus.WrapRegistererWith(prometheus.Labels{"router": name}, registry)
		labelled.MustRegister(pollmuxprom.NewCollector(ws))
	}

	printSeries(promhttp.HandlerFor(registry, promhttp.HandlerOpts{}), "pollmux_rooms")
	// Output:
	// pollmux_rooms{router="chat"} 0
	// pollmux_rooms{router="feed"} 0
}

func ExampleNewMiddleware() {
	ws := router.New(router.WithOrdered())
	timing := pollmuxprom.NewMiddleware()
	ws.Use(timing, json.Middleware())

	registry := prometheus.NewRegistry()
	registry.MustRegister(pollmuxprom.NewCollector(ws), timing)

	routes := http.NewServeMux()
	routes.Handle("/ws", ws)
	routes.Handle("/metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))

	ws.Bind("/items/:id", func(c *router.Context) { c.Error = router.Errorf("not_found", "no such item") })
	server := httptest.NewServer(routes)
	defer server.Close()
	conn, _, err := websocket.Dial(context.Background(), server.URL+"/ws", nil)
	if err != nil {
		panic(err)
	}
	defer conn.Close(websocket.StatusNormalClosure, "")
	_ = conn.Write(context.Background(), websocket.MessageText, []byte(`{"path":"/items/7"}`))
	_, _, _ = conn.Read(context.Background())

	printSeries(routes, "pollmux_message_duration_seconds_count")
	// Output:
	// pollmux_message_duration_seconds_count{code="busy",pattern="/items/:id"} 0
	// pollmux_message_duration_seconds_count{code="internal",pattern="/items/:id"} 0
	// pollmux_message_duration_seconds_count{code="not_found",pattern="/items/:id"} 1
	// pollmux_message_duration_seconds_count{code="timeout",pattern="/items/:id"} 0
}

func printSeries(metrics http.Handler, name string) {
	response := httptest.NewRecorder()
	metrics.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for line := range strings.Lines(response.Body.String()) {
		if strings.HasPrefix(line, name) {
			fmt.Print(line)
		}
	}
}
