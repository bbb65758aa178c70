package servers

import (
	"context"
	"log/slog"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/pollmux/pollmux/router"
)

// Node is a router with two workers behind a server, which both end with the test.
type Node struct {
	*router.Router
	URL string

	t   testing.TB
	log sharedLog
}

// StartNode returns a Node that has no handlers yet.
func StartNode(t testing.TB, options ...router.Option) *Node {
	n := &Node{t: t}
	usual := []router.Option{router.WithWorkers(2), router.WithLogger(slog.New(slog.NewTextHandler(&n.log, nil)))}
	n.Router = router.New(append(usual, options...)...)
	server := httptest.NewServer(n.Router)
	n.URL = "ws" + strings.TrimPrefix(server.URL, "http")
	t.Cleanup(func() {
		server.Close()
		n.Stop()
	})
	return n
}

// Stop shuts the router down, and fails the test if that fails.
func (n *Node) Stop() {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	if err := n.Shutdown(ctx); err != nil {
		n.t.Fatal(err)
	}
}

// Logged returns what the router has logged so far.
func (n *Node) Logged() string {
	n.log.mu.Lock()
	defer n.log.mu.Unlock()
	return n.log.text.String()
}

type sharedLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *sharedLog) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}
