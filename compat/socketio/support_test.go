package socketio_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/socketio"
	"github.com/pollmux/pollmux/internal/tools/eiotest"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// newRouter has the event "echo", which is acknowledged with its first argument.
func newRouter(t *testing.T, options ...router.Option) *router.Router {
	ws := wstest.NewRouter(t, options...)
	ws.Use(json.Middleware())
	ws.Bind("/echo", router.Typed(func(_ *router.Context, in any) (any, error) { return in, nil }))
	return ws
}

func serve(t *testing.T, io *socketio.Server) (url string) {
	return "http://" + wstest.Serve(t, wstest.WS, io).Addr + "/socket.io/"
}

// join returns a client in the namespace "/".
func join(t *testing.T, url, mode string) *eiotest.Client {
	t.Helper()
	c := eiotest.Dial(t, url, mode)
	c.Send("40")
	c.Expect(`40{"sid":"*`)
	return c
}

// checkAlive also shows that nothing else was on its way.
func checkAlive(t *testing.T, c *eiotest.Client) {
	t.Helper()
	c.Send(`4299["echo","alive"]`)
	c.Expect(`4399["alive"]`)
}

// expectRequest returns the id of an event that wants an ack, which some clients read into 32 bits.
func expectRequest(t *testing.T, c *eiotest.Client, array string) (id string) {
	t.Helper()
	packet := c.Next()
	id = strings.TrimSuffix(strings.TrimPrefix(packet, "42"), array)
	if _, err := strconv.ParseUint(id, 10, 31); err != nil {
		t.Fatalf("got %s, want a request with %s", packet, array)
	}
	return id
}

// closes yields the status of each socket that closes.
func closes(ws *router.Router) <-chan router.Status {
	statuses := make(chan router.Status, 1000)
	ws.UseClose(func(c *router.Context) {
		status, _, _ := c.CloseStatus()
		statuses <- status
	})
	return statuses
}

func checkClose(t *testing.T, statuses <-chan router.Status, want router.Status) {
	t.Helper()
	if got := wstest.Receive(t, "a close hook", statuses); got != want {
		t.Errorf("the close hook saw %d, want %d", got, want)
	}
}

const (
	first  = `{"_placeholder":true,"num":0}`
	second = `{"_placeholder":true,"num":1}`
)
