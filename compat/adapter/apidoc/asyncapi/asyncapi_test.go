package asyncapi_test

import (
	"bytes"
	"context"
	"errors"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/pb33f/jsonschema/v6"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/asyncapi"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/internal/golden"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/router"
)

type Item struct {
	Name  string `json:"name"`
	Parts []Item `json:"parts"`
}

func saveItem(_ *router.Context, in Item) (Item, error) { return in, nil }

func answer[Out any](out Out, err error) router.Handler {
	return router.Typed(func(*router.Context, struct{}) (Out, error) { return out, err })
}

func newRouter() *router.Router {
	ws, admin := router.New(router.WithHistory(func(room string) bool { return room == "kept" }, 10, time.Hour)), router.New()
	ws.Use(json.Middleware())
	ws.PublicBind("/items/:id", router.Typed(saveItem))
	ws.PublicBind("/items-id", answer[*Item](nil, nil))
	ws.PublicBind("/hello", answer("hi", nil))
	ws.PublicBind("/nothing", answer[any](nil, nil))
	ws.PublicBind("/channel", answer[chan int](nil, nil))
	ws.PublicBind("/files/:path+", func(*router.Context) {})
	ws.Bind("/private", router.Typed(saveItem))
	admin.PublicBind("/fail", answer(0, errors.New("no")))
	admin.DeclarePush("/notice", "")
	admin.DeclareErrors("forbidden", "busy")
	ws.Use("/admin", admin)
	ws.PublicBind("/export", router.Stream(func(_ *router.Context, _ struct{}, send func(Item) error) error { return send(Item{}) }))
	ws.PublicBind("/invalid", answer(0, &router.Error{Code: "invalid", Message: "no", Fields: map[string]string{"name": "missing"}}))
	ws.PublicBind("/watch", router.Follow[Item](func(c *router.Context, _ Item, since string) error {
		return errors.Join(c.Follow("kept", since), c.Publish("kept", Item{}))
	}))
	ws.DeclareErrors("invalid")
	ws.DeclarePush("/saved", Item{})
	ws.DeclarePush("/reload", nil)
	ws.Bind("/push", func(c *router.Context) {
		c.Error = errors.Join(c.Join("all"), c.Publish("all", router.Named("/saved", Item{})),
			c.Send(router.Named("/notice", "hi")), c.Send(router.Named("/reload", nil)))
	})
	return ws
}

var config = asyncapi.Config{Title: "Items", Address: "/rooms/{room}", Servers: []string{"wss://example.com/api", "example.com"}}

func TestBuild(t *testing.T) {
	document, diagnostics := asyncapi.Build(newRouter(), config)
	golden.Compare(t, "testdata/items.asyncapi.json", document.JSON)
	var got []string
	for _, d := range diagnostics {
		got = append(got, d.Path+" "+d.Code)
	}
	if want := []string{" invalid-server", "/channel unsupported-type", "/files/:path+ untyped-route"}; !slices.Equal(got, want) {
		t.Errorf("got diagnostics %q, want %q", got, want)
	}

	document, diagnostics = asyncapi.Build(router.New(), asyncapi.Config{Address: "/{"})
	golden.Compare(t, "testdata/empty.asyncapi.json", document.JSON)
	if len(diagnostics) != 1 || diagnostics[0].Code != asyncapi.CodeInvalidAddress {
		t.Errorf("got %v", diagnostics)
	}
}

func TestOfficialParserAcceptsTheDocuments(t *testing.T) {
	node := need.NodeModules(t, "testdata")
	document, _ := asyncapi.Build(newRouter(), config)
	broken := filepath.Join(t.TempDir(), "broken.json")
	if err := os.WriteFile(broken, bytes.ReplaceAll(document.JSON, []byte(`"receive"`), []byte(`"listen"`)), 0o600); err != nil {
		t.Fatal(err)
	}
	output, err := exec.CommandContext(t.Context(), node, "testdata/parse.mjs",
		"testdata/items.asyncapi.json", "testdata/empty.asyncapi.json", broken).CombinedOutput()
	if err != nil || !strings.HasPrefix(string(output), "15 operations\n0 operations\ninvalid:") {
		t.Errorf("%v\n%s", err, output)
	}
}

func TestDocumentDescribesRealTraffic(t *testing.T) {
	ws := newRouter()
	document, _ := asyncapi.Build(ws, config)
	compiler := jsonschema.NewCompiler()
	parsed, _ := jsonschema.UnmarshalJSON(bytes.NewReader(document.JSON))
	if err := compiler.AddResource("urn:doc", parsed); err != nil {
		t.Fatal(err)
	}
	conforms := func(message string, text []byte) error {
		instance, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
		if err != nil {
			t.Fatal(err)
		}
		return compiler.MustCompile("urn:doc#/channels/socket/messages/" + message + "/payload").Validate(instance)
	}

	server := httptest.NewServer(ws)
	defer server.Close()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	conn, _, err := websocket.Dial(ctx, server.URL, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.CloseNow() //nolint:errcheck // the test is over
	for _, c := range []struct{ request, text, replies string }{
		{"items_id_2.request", `{"id":1,"path":"/items/7","data":{"name":"a","parts":null}}`, "items_id_2.reply"},
		{"items_id.request", `{"id":"2","path":"/items-id"}`, "items_id.reply"},
		{"hello.request", `{"path":"/hello"}`, "hello.reply"},
		{"nothing.request", `{"path":"/nothing"}`, "nothing.reply"},
		{"admin_fail.request", `{"id":"3","path":"/admin/fail"}`, "error"},
		{"invalid.request", `{"id":"4","path":"/invalid"}`, "error"},
		{"export.request", `{"id":"5","path":"/export"}`, "export.item end"},
		{"cancel", `{"id":"5","event":"cancel"}`, ""},
		{"watch.request", `{"id":"6","path":"/watch","data":{"name":"a","parts":null,"since":"stale"}}`, "start watch.message"},
		{"", `{"path":"/push"}`, "push_saved push_notice push_reload"},
	} {
		if err := conn.Write(ctx, websocket.MessageText, []byte(c.text)); err != nil {
			t.Fatal(err)
		}
		if c.request != "" {
			if err := conforms(c.request, []byte(c.text)); err != nil {
				t.Errorf("%s: %v", c.text, err)
			}
		}
		for message := range strings.FieldsSeq(c.replies) {
			_, reply, err := conn.Read(ctx)
			if err != nil {
				t.Fatal(err)
			}
			if err := conforms(message, reply); err != nil {
				t.Errorf("%s got %s: %v", c.text, reply, err)
			}
		}
	}
	for message, text := range map[string]string{
		"items_id_2.request": `{"path":"/items/7/8","data":{"name":"a","parts":null}}`,
		"error":              `{"code":"undeclared","data":{"error":"no"}}`,
		"end":                `{"id":"5","event":"item"}`,
		"push_saved":         `{"path":"/saved","data":7}`,
	} {
		if conforms(message, []byte(text)) == nil {
			t.Errorf("%s conforms to %s", text, message)
		}
	}
}
