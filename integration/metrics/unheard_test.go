package metrics

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/redis/go-redis/v9/logging"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/integration/internal/servers"
	pollmuxprom "github.com/pollmux/pollmux/metrics/prometheus"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

func TestMain(m *testing.M) {
	logging.Disable()
	m.Run()
}

func TestCollectorShowsUnheardRooms(t *testing.T) {
	servers.Each(t, func(t *testing.T, server servers.Server) {
		ws := router.New(router.WithBroker(server.Connect("")), router.WithLogger(slog.New(slog.DiscardHandler)))
		t.Cleanup(func() { _ = ws.Shutdown(context.Background()) })
		ws.Use(json.Middleware())
		ws.Bind("/join", router.Typed(func(c *router.Context, room string) (bool, error) { return true, c.Join(room) }))
		client := routertest.Dial(t, ws)
		for _, room := range []string{"red", "blue"} {
			client.Call("/join", room).Decode(new(bool))
		}
		awaitUnheard := func(rooms int) {
			t.Helper()
			want := fmt.Sprintf(`
				# HELP pollmux_unheard_rooms Rooms with a member in this process that cannot hear the broker now.
				# TYPE pollmux_unheard_rooms gauge
				pollmux_unheard_rooms %d
			`, rooms)
			servers.Eventually(t, fmt.Sprint(rooms, " rooms are unheard"), func() bool {
				return testutil.CollectAndCompare(pollmuxprom.NewCollector(ws), strings.NewReader(want), "pollmux_unheard_rooms") == nil
			})
		}

		awaitUnheard(0)
		server.Kill()
		awaitUnheard(2)
		server.Start()
		awaitUnheard(0)
	})
}
