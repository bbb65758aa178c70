// Board is a notice board with users, a database, metrics and traces. Its message
// routes are in board.go, and its tokens in auth.go.
//
//	go run ./examples/board
package main

import (
	"context"
	"embed"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/exporters/stdout/stdouttrace"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/codecs/json"
	pollmuxotel "github.com/pollmux/pollmux/metrics/otel"
	pollmuxprom "github.com/pollmux/pollmux/metrics/prometheus"
	"github.com/pollmux/pollmux/router"
)

//go:embed web
var files embed.FS

var (
	addr        = flag.String("addr", "localhost:8080", "`address` to listen on")
	database    = flag.String("db", "board.bolt", "bbolt `file` that keeps the posts")
	tokenLife   = flag.Duration("token-life", 5*time.Minute, "how long a token is valid")
	exportPause = flag.Duration("export-pause", 500*time.Millisecond, "how long the export pretends to work on each post")
	traces      = flag.Bool("traces", false, "print spans")
)

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	if err := run(ctx); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	if *traces {
		exporter, err := stdouttrace.New() // a service would use an OTLP exporter
		if err != nil {
			return err
		}
		provider := sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter))
		defer func() { _ = provider.Shutdown(context.Background()) }()
		otel.SetTracerProvider(provider)
	}
	posts, err := openStore(*database)
	if err != nil {
		return fmt.Errorf("-db %s: %w", *database, err)
	}
	defer posts.db.Close()

	ws := router.New(router.WithOrdered(), router.WithPrivateErrors(), router.WithRateLimit(20, 100), router.WithHTTPTransport())
	timing := pollmuxprom.NewMiddleware()
	prometheus.MustRegister(pollmuxprom.NewCollector(ws), timing)
	ws.Use(timing, pollmuxotel.Middleware(), json.Middleware())
	b := &board{ws: ws, posts: posts, tokens: newTokens(*tokenLife), exportPause: *exportPause}
	b.bind()

	server := &http.Server{Addr: *addr, Handler: routes(b), ReadHeaderTimeout: 10 * time.Second}
	listener, err := router.Listen(server)
	if err != nil {
		return err
	}
	fmt.Printf("Board at http://%s\n", listener.Addr())
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}

	// Handlers finish before the deferred calls close the database and flush the spans.
	deadline, cancel := context.WithTimeout(context.Background(), 20*time.Second)
	defer cancel()
	return errors.Join(server.Shutdown(deadline), ws.Shutdown(deadline))
}

func routes(b *board) http.Handler {
	web, _ := fs.Sub(files, "web") // fails only for a malformed name
	m := http.NewServeMux()
	m.HandleFunc("POST /token", b.signIn)
	m.HandleFunc("POST /thanks", b.thank)
	m.HandleFunc("GET /ws", b.connect)
	m.HandleFunc("POST /ws", b.connect) // where a network lets no WebSocket through
	m.Handle("GET /metrics", promhttp.Handler())
	m.Handle("GET /pollmux.js", client.Handler())
	m.Handle("GET /", http.FileServerFS(web))
	return otelhttp.NewHandler(m, "http")
}
