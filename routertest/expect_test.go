package routertest_test

import (
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"testing"
	"time"

	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

var errInvalid = &router.Error{Code: "invalid", Message: "check the form", Fields: map[string]string{"age": "too low", "name": "missing"}}

// newApp has a route for each thing that a test can expect. The endless stream closes stopped.
func newApp(stopped chan<- struct{}) *router.Router {
	ws := newRouter()
	ws.Bind("/invalid", func(c *router.Context) { c.Error = errInvalid })
	ws.Bind("/uncoded", func(c *router.Context) { c.Error = c.Reply(map[string]string{"error": "no"}) })
	ws.Bind("/report", func(c *router.Context) { c.Error = c.Reply(map[string]any{"error": "disk full", "job": 7}) })
	ws.Bind("/post", func(c *router.Context) {
		c.Error = errors.Join(c.Join("news"), c.Send(1), c.Publish("news", router.Named("/posted", 2)), c.Reply(3))
	})
	ws.Bind("/count", router.Stream(func(_ *router.Context, to int, send func(int) error) error {
		for n := range min(to, 2) {
			if err := send(n); err != nil {
				return err
			}
		}
		if to > 2 {
			return router.Errorf("too_far", "I can only count to 2")
		}
		return nil
	}))
	ws.Bind("/endless", router.Stream(func(_ *router.Context, _ struct{}, send func(int) error) error {
		defer close(stopped)
		for pace := time.Tick(time.Millisecond); send(0) == nil; {
			<-pace
		}
		return nil
	}))
	return ws
}

func TestErrorReplies(t *testing.T) {
	client := routertest.Dial(t, newApp(nil))
	if got := client.Call("/invalid", nil).ExpectError("invalid"); !reflect.DeepEqual(&got, errInvalid) {
		t.Errorf("got %#v", got)
	}
	client.Call("/typo", nil).ExpectError("no_route")
	client.Call("/uncoded", nil).ExpectError("")

	// A test may read an error as data, if it gives the text a place.
	var field struct{ Error string }
	var members map[string]any
	var report struct{ Job int }
	client.Call("/invalid", nil).Decode(&field)
	client.Call("/uncoded", nil).Decode(&members)
	client.Call("/report", nil).Decode(&report)
	if got := fmt.Sprint(field, members, report); got != "{check the form} map[error:no] {7}" {
		t.Errorf("got %s", got)
	}
}

func TestNamedPushesAndSilence(t *testing.T) {
	client := routertest.Dial(t, newApp(nil))
	client.Call("/post", nil)
	if push, plain := client.ReceiveNamed("/posted"), client.Receive(); string(push.Data) != "2" || push.Room != "news" || string(plain.Data) != "1" {
		t.Errorf("got %s and %s", push, plain)
	}
	client.ExpectSilence(20 * time.Millisecond)
}

func TestStreams(t *testing.T) {
	stopped := make(chan struct{})
	client := routertest.Dial(t, newApp(stopped))
	endless, failing, whole := client.Stream("/endless", nil), client.Stream("/count", 3), client.Stream("/count", 2)
	if items := whole.Rest(); len(items) != 2 || string(items[1].Data) != "1" {
		t.Errorf("got %v", items)
	}
	failing.Next()
	failing.Next()
	failing.ExpectError("too_far")
	endless.Next()
	endless.Cancel()
	<-stopped
	client.ExpectSilence(20 * time.Millisecond)
}

func TestRefusals(t *testing.T) {
	routertest.ExpectRefusal(t, newRouter(), http.StatusForbidden, routertest.Header("Origin", "https://other.example"))
	got := routertest.ExpectRefusal(t, http.RedirectHandler("/login", http.StatusFound), http.StatusFound)
	if got.Header.Get("Location") != "/login" || got.Body == "" {
		t.Errorf("got %+v", got)
	}
}

func TestUnmetExpectationsFail(t *testing.T) {
	for want, misuse := range map[string]func(*routertest.Client){
		`got the error "check the form"`:     func(c *routertest.Client) { c.Call("/invalid", nil).Decode(new(struct{ Name string })) },
		`got the error "no"`:                 func(c *routertest.Client) { c.Call("/uncoded", nil).Decode(new(struct{})) },
		`code "other", got {`:                func(c *routertest.Client) { c.Call("/invalid", nil).ExpectError("other") },
		`code "", got {"data":2`:             func(c *routertest.Client) { c.Call("/double", 1).ExpectError("") },
		`ended with {"id":"call-1"}`:         func(c *routertest.Client) { c.Stream("/count", 0).Next() },
		"after 2 items from /count":          func(c *routertest.Client) { c.Stream("/count", 3).Rest() },
		"after 0 items from /double":         func(c *routertest.Client) { c.Stream("/double", 1).Rest() },
		`"event":"item"`:                     func(c *routertest.Client) { c.Stream("/count", 3).ExpectError("too_far") },
		"ended before a push named /missing": func(c *routertest.Client) { c.Send("/chatty", nil); c.ReceiveNamed("/missing") },
		`expected silence, got {"data":1}`:   func(c *routertest.Client) { c.Call("/post", nil); c.ExpectSilence(0) },
		`expected silence, got {"data":4`:    func(c *routertest.Client) { c.Send("/double", 2); c.ExpectSilence(time.Minute) },
		"silence, and the connection ended":  func(c *routertest.Client) { c.Drop(); c.ExpectSilence(time.Minute) },
	} {
		wantFatal(t, want, func(t testing.TB) { misuse(routertest.Dial(t, newApp(nil))) })
	}
	wantFatal(t, "the handshake was accepted", func(t testing.TB) { routertest.ExpectRefusal(t, newRouter(), http.StatusForbidden) })
	wantFatal(t, "got 404 Not Found: 404 page", func(t testing.TB) { routertest.ExpectRefusal(t, http.NotFoundHandler(), http.StatusForbidden) })
}
