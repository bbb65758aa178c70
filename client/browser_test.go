package client_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/router"
)

func TestInBrowser(t *testing.T) {
	t.Parallel()
	const script = "test/page.js"
	node, chromium := need.NodeModules(t, ".."), need.Program(t, "chromium")
	readFile(t, script) // so that go test notices when it changes

	routes := http.NewServeMux()
	server := httptest.NewServer(routes)
	defer server.Close()
	n := newNetwork(t, server.Listener.Addr().String())
	routes.Handle("/app/ws", newRouter(router.WithOrigins("127.0.0.1:*")))
	routes.Handle("/auth/", http.StripPrefix("/auth", newAccounts(t).routes()))
	routes.Handle("/pollmux.js", client.Handler())
	routes.HandleFunc("/some/deep/page", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<!doctype html><base href="/app/">`)
	})
	routes.HandleFunc("/network", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, "ws://%s/app/ws", n.address) })
	routes.HandleFunc("/silence", func(http.ResponseWriter, *http.Request) { n.silence() })
	hanging := make(chan struct{})
	routes.HandleFunc("/hangs", func(_ http.ResponseWriter, r *http.Request) {
		close(hanging)
		<-r.Context().Done()
	})
	routes.HandleFunc("/is-hanging", func(http.ResponseWriter, *http.Request) { <-hanging })

	env := []string{"POLLMUX_URL=" + server.URL, "POLLMUX_CHROMIUM=" + chromium}
	t.Log(runWith(t, env, ".", node, "--test-reporter=spec", script))
}
