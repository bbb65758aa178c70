package admin_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/admin"
	jsoncodec "github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestPageInChromium(t *testing.T) {
	const markup = `</script><img class=injected src=x onerror="document.title='injected'"> &amp; ?#%`
	const room, user = "room " + markup + "\nsecond line", "user " + markup
	node, chromium := need.NodeModules(t, ".."), need.Program(t, "chromium")
	ws := wstest.NewRouter(t)
	ws.Use(jsoncodec.Middleware())
	ws.UseOpen(func(c *router.Context) {
		c.Error = errors.Join(c.Join(room), c.Join(user), c.Track(room, "key "+markup, "info "+markup))
	})
	member := wstest.Serve(t, wstest.WS, ws).Dial(t)
	api := admin.Handler(ws, func(r *http.Request) bool { return r.URL.Query().Get("token") == "secret" })
	server := httptest.NewServer(http.StripPrefix("/ops/admin", api))
	defer server.Close()

	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	browser := exec.CommandContext(ctx, node, "testdata/use-page.mjs", chromium, server.URL+"/ops/admin?token=secret", markup)
	if complaints, err := browser.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, complaints)
	}
	if got := member.Next().Payload; !strings.HasPrefix(got, `{"path":"/said"`) || !strings.HasSuffix(got, `"data":12345678901234567890}`) {
		t.Errorf("the member got %s", got)
	}
	if reason := member.ExpectClose(4001); reason != "bye" {
		t.Errorf("the reason is %q", reason)
	}
}
