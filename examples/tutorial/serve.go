package main

import (
	"context"
	"errors"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	pollmuxprom "github.com/pollmux/pollmux/metrics/prometheus"
	"github.com/pollmux/pollmux/router"
)

// observe counts connections, and times each message.
func observe(ws *router.Router) {
	timing := pollmuxprom.NewMiddleware()
	prometheus.MustRegister(pollmuxprom.NewCollector(ws), timing)
	ws.Use(timing)
}

// serve runs until Ctrl-C or SIGTERM.
func serve(ws *router.Router, routes *http.ServeMux) error {
	routes.Handle("GET /metrics", promhttp.Handler())

	stop := make(chan os.Signal, 1)
	signal.Notify(stop, os.Interrupt, syscall.SIGTERM)
	server := &http.Server{Addr: address, Handler: routes, ReadHeaderTimeout: 10 * time.Second}
	listener, err := router.Listen(server)
	if err != nil {
		return err
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-stop:
	}

	limit, cancel := context.WithTimeout(context.Background(), 20*time.Second)
	defer cancel()
	stopped := make(chan error)
	go func() { stopped <- ws.Shutdown(limit) }()
	return errors.Join(server.Shutdown(limit), <-stopped)
}
