package tests

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestStatsCountWhatHappened(t *testing.T) {
	wstest.Each(t, wstest.Main, func(t *testing.T, tr transport) {
		s, ws := serveObstacle(t, tr, park, router.WithCompression())
		clients := s.DialMany(t, 6, wstest.OfferDeflate)
		if got := ws.Stats().PerWorker; !reflect.DeepEqual(got, []int{3, 3}) {
			t.Errorf("the workers have %v connections", got)
		}
		clients[0].Send(wstest.Compressed(opText, filler(1000)), ping("no message"), text("!"))
		clients[1].Send(piece(opText, "in "), piece(fin, "two"), closing(4321, ""))
		clients[2].Send(closing(3001, ""))
		clients[3].Send(text("\xff"))
		clients[4].Reset()

		want := router.Stats{
			Connections: 2, BlockedHandlers: 1, Accepted: 6, MessagesIn: 3, MessagesOut: 2, BytesIn: 1007, BytesOut: 1006,
			Closes: map[router.Status]uint64{1006: 1, 1007: 1, 3000: 1, 4000: 1}, PerWorker: []int{1, 1},
		}
		if !tr.Polled() {
			want.Fallback = 2
		}
		var got router.Stats
		defer func() {
			if t.Failed() {
				t.Logf("got %+v, want %+v", got, want)
			}
		}()
		wstest.Until(t, "the counters are right", func() bool {
			got = ws.Stats()
			want.Handoffs = max(got.Handoffs, 1)
			return reflect.DeepEqual(got, want)
		})
	})
}

func TestLogIsRateLimitedAndKeepsClientsTextOnOneLine(t *testing.T) {
	t.Parallel()
	var log logBook
	ws := itemsRouter(t, log.option(), router.WithOrdered())
	ws.Bind("/panic/*", func(*router.Context) { panic("out of tea") })
	ws.Bind("/fail", func(c *router.Context) { c.Error = errors.New("out of milk") })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for _, message := range []string{`{"path":"/panic/a\nlevel=ERROR"}`, `{"path":"/fail"}`, `{"path":"/nowhere"}`, `garbage`} {
		for range 30 {
			c.Send(text(message))
			c.Next()
		}
	}
	lines := log.String()
	if strings.Count(lines, "out of tea") != 10 || strings.Count(lines, "out of milk") != 10 || strings.Count(lines, "\n") != 20 {
		t.Errorf("want ten panics and ten errors, got:\n%s", lines)
	}
	if !strings.Contains(lines, "observe_test.go") {
		t.Errorf("no panic has its stack:\n%s", lines)
	}
}
