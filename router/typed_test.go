package router_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/codecs/protobuf"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

type division struct{ A, B int }

var errByZero = errors.New("division by zero")

func divide(_ *router.Context, in division) (int, error) {
	if in.B == 0 {
		return 0, errByZero
	}
	return in.A / in.B, nil
}

func TestTypedDecodesRepliesAndReportsErrors(t *testing.T) {
	ws := pingRouter(t)
	ws.Bind("/divide", router.Typed(divide), func(*router.Context) { t.Error("the chain went on") })
	ws.Bind("/unencodable", router.Typed(func(*router.Context, struct{}) (chan int, error) { return nil, nil }))
	client := routertest.Dial(t, ws)

	wantData(t, client.Call("/divide", division{6, 3}), `2`)
	wantData(t, client.Call("/divide", division{6, 0}), `{"error":"division by zero"}`)
	if m := client.Call("/divide", json.M{"A": "six"}); !strings.HasPrefix(string(m.Data), `{"error":"invalid data: `) {
		t.Errorf("mistyped data got %s", m)
	}
	if m := client.Call("/unencodable", nil); !strings.HasPrefix(string(m.Data), `{"error":`) {
		t.Errorf("an unencodable result got %s", m)
	}
	wantNothingMore(t, client)
}

func TestFollowRouteThatDoesNotReplyIsAnError(t *testing.T) {
	ws := pingRouter(t)
	ws.Bind("/forgets", router.Follow[int](func(*router.Context, struct{}, string) error { return nil }))
	ws.Bind("/replies", router.Follow[int](func(c *router.Context, _ struct{}, _ string) error { return c.Reply(1) }))
	client := routertest.Dial(t, ws)
	if m := client.Call("/forgets", nil); !strings.Contains(string(m.Data), "without calling Context.Follow") {
		t.Errorf("got %s", m)
	}
	wantData(t, client.Call("/replies", nil), `1`)
	wantNothingMore(t, client)
}

func TestTypedErrorsReachErrorMiddleware(t *testing.T) {
	ws := pingRouter(t)
	ws.Use(func(c *router.Context) {
		c.Next()
		_ = c.Reply(errors.Is(c.Error, errByZero))
	})
	ws.Bind("/divide", router.Typed(divide))
	client := routertest.Dial(t, ws)
	wantData(t, client.Call("/divide", division{}), `true`)
	wantNothingMore(t, client)
}

func TestTypedWithAnEmptyStructDecodesNothing(t *testing.T) {
	ws := pingRouter(t)
	ws.Bind("/one", router.Typed(func(*router.Context, struct{}) (int, error) { return 1, nil }))
	wantData(t, routertest.Dial(t, ws).Call("/one", "not an object"), `1`)
}

func TestTypedGivesEachMessageAFreshPointer(t *testing.T) {
	ws := pingRouter(t)
	ws.Bind("/echo", router.Typed(func(_ *router.Context, in *division) (division, error) { return *in, nil }))
	client := routertest.Dial(t, ws)
	wantData(t, client.Call("/echo", json.M{"A": 1}), `{"A":1,"B":0}`)
	wantData(t, client.Call("/echo", json.M{"B": 2}), `{"A":0,"B":2}`)
	wantData(t, client.Call("/echo", (*division)(nil)), `{"A":0,"B":0}`)
}

func TestTypedTakesProtobufMessages(t *testing.T) {
	ws := quietRouter(t)
	ws.Use(protobuf.Middleware())
	ws.Bind("/double", router.Typed(func(_ *router.Context, in *wrapperspb.Int32Value) (*wrapperspb.Int32Value, error) {
		return wrapperspb.Int32(2 * in.Value), nil
	}))
	frame, err := proto.Marshal(&protobuf.Envelope{Id: "1", Path: "/double", Data: []byte{0x08, 21}})
	if err != nil {
		t.Fatal(err)
	}
	client := routertest.Dial(t, ws)
	client.WriteBinary(frame)
	wantFrame(t, client.Receive(), "\x0a\x01\x31\x1a\x02\x08\x2a")
}

func TestPublicBindRemembersTypesThroughAMount(t *testing.T) {
	parent, child := router.New(), router.New()
	child.PublicBind("/divide", func(c *router.Context) { c.Next() }, router.Typed(divide))
	child.PublicBind("/plain", func(*router.Context) {})
	parent.Use("/math", child)

	routes := parent.RouteDescriptors()
	if len(routes) != 2 {
		t.Fatalf("%d descriptors", len(routes))
	}
	if d := routes[0]; d.Pattern.String() != "/math/divide" || d.In != reflect.TypeFor[division]() || d.Out != reflect.TypeFor[int]() {
		t.Errorf("the typed route is %v, %v to %v", d.Pattern, d.In, d.Out)
	}
	if d := routes[1]; d.In != nil || d.Out != nil {
		t.Errorf("the plain route is %v to %v", d.In, d.Out)
	}
}
