package recipes

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

func newServer(t *testing.T, options ...router.Option) *router.Router {
	ws := wstest.NewRouter(t, append(options, router.WithOrdered(), history)...)
	ws.Use(json.Middleware())
	ws.UseOpen(joinOwnRoom)
	ws.Bind("/follow", func(c *router.Context) { c.Error = c.Follow("chat", "") })
	ws.Bind("/say", router.Typed(say))
	ws.Bind("/export", limitUsers(), func(c *router.Context) { c.Error = c.Reply(true) })
	return ws
}

// signIn returns once the open hooks have run.
func signIn(t *testing.T, ws *router.Router, user string) *routertest.Client {
	c := routertest.Dial(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := ws.Upgrade(w, r, router.Value("user", user)); err != nil {
			t.Error(err)
		}
	}))
	c.Call("/nowhere", nil).ExpectError("no_route")
	return c
}

func expectText(t *testing.T, m routertest.Message, want string) {
	t.Helper()
	var got struct{ Text string }
	if m.Decode(&got); got.Text != want {
		t.Fatalf("got %s, want the text %q", m, want)
	}
}

func TestAWorkerReachesFollowers(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		ann := signIn(t, newServer(t, router.WithBroker(s.Connect(""))), "ann")
		ann.Call("/follow", nil)
		if err := work(t.Context(), s.Connect("")); err != nil {
			t.Fatal(err)
		}
		expectText(t, ann.Receive(), "The report is ready.")
	})
}

func TestAKeyCountsOnceForEachUser(t *testing.T) {
	ws := newServer(t)
	reader := signIn(t, ws, "reader")
	reader.Call("/follow", nil)
	for _, line := range [][3]string{{"ann", "k", "one"}, {"ann", "k", "repeat"}, {"bob", "k", "two"}, {"ann", "", "three"}, {"ann", "", "four"}} {
		c := signIn(t, ws, line[0])
		c.WriteText(fmt.Sprintf(`{"id":"1","path":"/say","key":%q,"data":%q}`, line[1], line[2]))
		c.Receive().Decode(new(bool))
	}
	for _, want := range []string{"one", "two", "three", "four"} {
		expectText(t, reader.Receive(), want)
	}
}

func TestAnUploadPassesTheLimitOnMessages(t *testing.T) {
	ws := newServer(t)
	ann := signIn(t, ws, "ann")
	var file bytes.Buffer
	content := bytes.Repeat([]byte("pollmux "), 1<<20)
	upload(ws, "ann", &file)(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(content)))
	var size int
	if ann.ReceiveNamed("/uploaded").Decode(&size); size != len(content) || !bytes.Equal(file.Bytes(), content) {
		t.Errorf("of %d bytes, %d were stored and %d announced", len(content), file.Len(), size)
	}
}

func TestAUsersConnectionsShareALimit(t *testing.T) {
	ws := newServer(t)
	for range 10 {
		signIn(t, ws, "ann").Call("/export", nil).Decode(new(bool))
	}
	signIn(t, ws, "ann").Call("/export", nil).ExpectError("too_fast")
	signIn(t, ws, "bob").Call("/export", nil).Decode(new(bool))
	if count := ws.Members("user:ann"); count != 11 {
		t.Errorf("counted %d of 11 connections", count)
	}
}

func TestSigningInWhileTheBrokerIsDown(t *testing.T) {
	s := servers.StartRedis(t)
	ws := newServer(t, router.WithBroker(s.Connect("")))
	s.Kill()
	ann := signIn(t, ws, "ann")
	if ws.Members("user:ann") != 0 {
		t.Fatal("the Join did not fail")
	}
	s.Start()
	servers.Eventually(t, "the connection has joined", func() bool { return ws.Members("user:ann") == 1 })
	if err := newServer(t, router.WithBroker(s.Connect(""))).Publish("user:ann", json.M{"text": "back"}); err != nil {
		t.Fatal(err)
	}
	expectText(t, ann.Receive(), "back")
}
