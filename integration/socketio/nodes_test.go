package socketio

import (
	"net/http"
	"strings"
	"testing"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/socketio"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/internal/tools/eiotest"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestPollingRulesHoldThroughAnotherNode(t *testing.T) {
	t.Parallel()
	broker, closed := servers.StartNATS(t, natsserver.Options{}), make(chan router.Status, 4)
	startNode := func() (url string) {
		ws := wstest.NewRouter(t, router.WithBroker(broker.Connect("")))
		ws.Use(json.Middleware())
		ws.UseClose(func(c *router.Context) {
			status, _, _ := c.CloseStatus()
			closed <- status
		})
		bindEvents(ws)
		return "http://" + wstest.Serve(t, wstest.WS, socketio.New(ws)).Addr
	}
	home, other := startNode(), startNode()
	large := strings.Repeat("é", 450_000)

	for status, end := range map[router.Status]func(*eiotest.Client){
		1000: func(c *eiotest.Client) { c.Send("1") },
		1009: func(c *eiotest.Client) { c.Send(strings.Repeat("4", 1_000_001)) },
		1002: func(c *eiotest.Client) {
			go c.Get()
			c.Get()
		},
	} {
		c := eiotest.Dial(t, home, eiotest.Polling)
		c.Base = other
		c.Send("40")
		c.Expect("40*")
		c.On(c.DialWebSocket("")).Expect(eiotest.Ended) // it goes on polling
		c.Send(`421["echo","` + large + `"]`)
		c.Expect(`431["` + large + `"]`)

		end(c)
		if got := wstest.Receive(t, "a close hook", closed); got != status {
			t.Errorf("closed with %d, want %d", got, status)
		}
		if got := c.Get(); got.Status != http.StatusBadRequest || !strings.Contains(got.Body, "Session ID unknown") {
			t.Errorf("after %d, a poll got %+v", status, got)
		}
	}
}
