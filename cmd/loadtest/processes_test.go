//go:build unix

package main

import (
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"sync"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/load"
	"github.com/pollmux/pollmux/internal/tools/load/app"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestMoreConnectionsThanOneProcessMayHold(t *testing.T) {
	const conns = 300
	ws := wstest.NewRouter(t)
	app.Echo(ws, 0)
	var numbers sync.Map
	url := urlOf(t, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		numbers.Store(r.URL.RawQuery, true)
		ws.ServeHTTP(w, r)
	})))
	report := command(t, "sh", "-c", `ulimit -n 200 && exec "$0" -json -duration 50ms -conns 300 -url "$1"`, os.Args[0], url+"/?{conn}").
		start(t).finish(t, 0).numbers(t)
	if answered := float64(ws.Stats().MessagesIn); report["conns"] != conns || report["messages"] != answered || report["p99_ms"] == 0 {
		t.Errorf("the server answered %v messages, and the report is %v", answered, report)
	}
	for number := 1; number <= conns; number++ {
		if _, found := numbers.Load(strconv.Itoa(number)); !found {
			t.Fatalf("no connection had the number %d", number)
		}
	}
}

func TestRoomsOverProcesses(t *testing.T) {
	args := []string{"-json", "-mode=follow", "-conns=24", "-rooms=6", "-processes=2", "-rate=200", "-duration=300ms", "-url"}
	ws := wstest.NewRouter(t, app.History())
	app.Follow(ws)
	report := loadtest(t, 0, append(args, urlOf(t, httptest.NewServer(ws)))...).numbers(t)
	if publishes := float64(ws.Stats().MessagesIn - 24); publishes == 0 || report["messages"] != 4*publishes || report["pushes"] != 0 {
		t.Errorf("%v publishes to rooms of 4 gave %v", publishes, report)
	}

	// A fault in any process fails the run: here, a server that confirms and drops.
	lossy := wstest.NewRouter(t, app.History())
	app.Routed(lossy, 0, nil)
	lossy.Bind(load.PublishPath, func(c *router.Context) { c.Error = c.Reply(true) })
	lossy.Bind(load.FollowPath, func(c *router.Context) { c.Error = c.Follow(app.Room, "") })
	failed := loadtest(t, 1, append(args, urlOf(t, httptest.NewServer(lossy)), "-timeout=3s")...)
	contains(t, &failed.stderr, "lost messages")
}

func TestAFailureToConnectEndsEveryProcess(t *testing.T) {
	failed := loadtest(t, 1, "-processes=3", "-url", urlOf(t, httptest.NewServer(http.NotFoundHandler())))
	contains(t, &failed.stderr, "404")
}
