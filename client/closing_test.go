package client_test

import (
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestJavaScriptCloseOverHTTPSendsTheRestThoughTheServerAnswers(t *testing.T) {
	t.Parallel()
	node := need.Program(t, "node")
	ws := wstest.NewRouter(t, router.WithHTTPTransport(), router.WithOrdered(), router.WithMaxWriteQueue(100_000))
	ws.Use(json.Middleware())
	var handled atomic.Int32
	closed := make(chan struct{})
	ws.Bind("/note", router.Typed(func(_ *router.Context, text string) (string, error) { handled.Add(1); return text, nil }))
	ws.UseClose(func(*router.Context) { close(closed) })
	server := httptest.NewServer(ws)
	defer server.Close()

	runWith(t, []string{"POLLMUX_URL=" + server.URL}, ".", node, "--input-type=module", "--eval", `
		import { Client } from "./js/pollmux.js";
		const client = new Client(process.env.POLLMUX_URL, { transports: ["http"] });
		await client.request("/note", "");
		for (let i = 0; i < 200; i++) client.send("/note", "x".repeat(10_000));
		client.close();`)
	if wstest.Receive(t, "the close hook", closed); handled.Load() != 201 {
		t.Errorf("%d of 201 messages were handled", handled.Load())
	}
}
