package tests

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestOnlyTheNamedHeadersAreKept(t *testing.T) {
	t.Parallel()
	for want, names := range map[string][]string{"map[]": nil, "map[Cookie:[a b] X-User:[7]]": {"cookie", "X-USER", "Cookie", "Absent"}} {
		ws := wstest.NewRouter(t, router.WithKeptHeaders(names...))
		ws.Use(func(c *router.Context) { c.Error = c.Send(fmt.Sprint(c.Headers(), " ", c.Socket().URL())) })
		s := wstest.Serve(t, wstest.Listened, ws)
		c := s.DialPath(t, "/a?b", "Cookie: a", "Cookie: b", "X-User: 7", "User-Agent: test")
		c.Send(text("?"))
		c.Expect(text(want + " //localhost/a?b"))
		if _, got := s.Ask(t, wstest.Request("/", "Origin: https://a.test")); got.StatusCode != http.StatusForbidden {
			t.Errorf("a foreign origin got %s", got.Status)
		}
	}
	for _, name := range []string{"", "Cookie, Origin", "Cookie:", "X-*"} {
		if !strings.Contains(panicOf(func() { router.New(router.WithKeptHeaders(name)) }), "WithKeptHeaders") {
			t.Errorf("%q was accepted", name)
		}
	}
}
