package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gorilla/websocket"
	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pollmux/pollmux/admin"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// api is a client of a node's admin handler.
type api struct {
	t *testing.T
	*httptest.Server
}

func serveAPI(t *testing.T, n *node) api {
	server := httptest.NewServer(http.StripPrefix("/admin/", admin.Handler(n.Router, func(*http.Request) bool { return true })))
	t.Cleanup(server.Close)
	return api{t, server}
}

// expect sends a POST if there is a body, and returns the answer.
func (a api) expect(path, body string, status int, parts ...string) []byte {
	a.t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(a.t.Context(), method, a.URL+"/admin"+path, strings.NewReader(body))
	must(a.t, err)
	request.Header.Set("Content-Type", "application/json")
	response, err := a.Client().Do(request)
	must(a.t, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	must(a.t, err)
	for _, part := range append(parts, "") {
		if response.StatusCode != status || !strings.Contains(string(answer), part) {
			a.t.Fatalf("%s: %d %s, want %d with %s", path, response.StatusCode, answer, status, part)
		}
	}
	return answer
}

func TestAdminReachesEveryNode(t *testing.T) {
	everywhere(t, func(t *testing.T, start func() *node) {
		a, b := start(), start()
		ann, bob := a.follower("kept", "ann", "plain"), b.follower("kept", "bob")
		must(t, bob.Track("kept", "bob", "<b>"))
		service := serveAPI(t, start())

		const keyed = `{"room":"kept","path":"/said","key":"k","data":{"n":1}}`
		service.expect("/publish", keyed, 200, `"published":1`)
		service.expect("/publish", `[`+keyed+`,{"room":"kept","data":"two"},{"room":"plain","data":3}]`, 200, `"published":3`, `"failed":[]`)
		ann.expect(`{"n":1}`, `"two"`, "3")
		bob.expect(`{"n":1}`, `"two"`)

		service.expect("/rooms?prefix=k", "", 200, `"rooms":[{"name":"kept","members":2}]`, `"cut":false`)
		service.expect("/rooms?limit=2", "", 200, `"rooms":[{"name":"kept","members":2},{"name":"ann","members":1}]`, `"total":4`)
		service.expect("/rooms?prefix=none", "", 200, `"rooms":[]`)
		service.expect("/presence?room=kept", "", 200, `"key":"bob","info":"\u003cb\u003e"`, `"total":1`)
		var stats struct {
			Nodes []struct{ Stats router.Stats }
		}
		must(t, json.Unmarshal(service.expect("/stats", "", 200), &stats))
		connections := 0
		for _, n := range stats.Nodes {
			connections += n.Stats.Connections
		}
		if connections != 2 || a != b && len(stats.Nodes) != 3 {
			t.Errorf("the stats are %+v", stats)
		}

		service.expect("/remove", `{"members":"bob","room":"kept"}`, 200)
		bob.expect("left kept")
		service.expect("/disconnect", `{"room":"ann","status":4001.0,"reason":"bye"}`, 200)
		if closed, ok := errors.AsType[*websocket.CloseError](receive(t, ann.ended)); !ok || closed.Code != 4001 || closed.Text != "bye" {
			t.Errorf("the connection ended with %v", closed)
		}
		bob.expectNoMore()
	})
}

func TestServiceWithoutACodecPublishesJSON(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		member := startNode(t, s.Connect("")).client("room")
		service := serveAPI(t, &node{Node: &servers.Node{Router: wstest.NewRouter(t, router.WithBroker(s.Connect("")))}})
		service.expect("/publish", `[{"room":"room","data":{"n":1}},{"room":"room","path":"/said","data":"hi"}]`, 200)
		member.expect(`{"n":1}`, `"hi"`)
	})
}

func TestBatchSaysWhichItemsTheBrokerFailed(t *testing.T) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{MaxPayload: 64_000})
	member, service := startNode(t, s.Connect("")).client("room"), serveAPI(t, startNode(t, s.Connect("")))
	batch := fmt.Sprintf(`[{"room":"room","data":1},{"room":"room","data":%q},{"room":"room","data":3}]`, strings.Repeat("x", 70_000))
	service.expect("/publish", batch, 503, `"published":2`, `"failed":[{"index":1,"code":"unavailable"`, "maximum payload", "1 of 3 items failed")
	member.expect("1", "3")
}

func TestBatchGivesUpOnABrokerThatIsSilent(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		far, proxy := servers.ConnectByProxy(t, s)
		service := serveAPI(t, startNode(t, far))
		defer proxy.HoldRequests()()
		const item = `{"room":"room","data":1}`
		service.expect("/publish", "["+strings.Repeat(item+",", 99)+item+"]", 503, `"published":0`, `{"index":0,"code":"unavailable"`, `{"index":99,"code":"skipped"`)
		service.expect("/stats", "", 503, `"code":"unavailable"`, `"nodes":[{`)
	})
}
