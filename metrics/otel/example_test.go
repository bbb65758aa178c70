package otel_test

import (
	"log"
	"net/http"

	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"

	"github.com/pollmux/pollmux/codecs/json"
	pollmuxotel "github.com/pollmux/pollmux/metrics/otel"
	"github.com/pollmux/pollmux/router"
)

func Example() {
	ws := router.New(router.WithOrdered())
	ws.Use(pollmuxotel.Middleware(), json.Middleware())

	routes := http.NewServeMux()
	routes.Handle("/ws", otelhttp.NewHandler(pollmuxotel.Handler(ws), "handshake"))

	log.Fatal(http.ListenAndServe("localhost:8080", routes))
}
