package nodeclients

import (
	"context"
	"errors"
	"log/slog"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/codecs/msgpack"
	"github.com/pollmux/pollmux/codecs/protobuf"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/router"
)

type order struct {
	UserID int64     `msgpack:"user_id"`
	Price  float64   `msgpack:"price"`
	Photo  []byte    `msgpack:"photo"`
	Placed time.Time `msgpack:"placed"`
	Tags   []string  `msgpack:"tags"`
}

// text is to JSON and MessagePack clients what a StringValue is to protobuf clients.
type text struct {
	Value string `json:"value" msgpack:"value"`
}

// bindCommon adds the routes that every client tries. field gives access to the text of an N.
func bindCommon[N any](ws *router.Router, prefix string, field func(*N) *string) {
	ws.Bind(prefix+"/greet/:greeting", router.Typed(func(c *router.Context, in *N) (*N, error) {
		*field(in) = c.Params().Get("greeting") + ", " + *field(in)
		return in, nil
	}))
	ws.Bind(prefix+"/ask", func(c *router.Context) {
		question, answer := new(N), new(N)
		*field(question) = "who?"
		if c.Error = c.RequestIntoWithTimeout(question, answer, time.Minute); c.Error == nil {
			c.Error = c.Reply(answer)
		}
	})
	ws.Bind(prefix+"/fail", func(c *router.Context) { c.Error = errors.New("out of stock") })
}

func TestNodeClientsShareOneEndpoint(t *testing.T) {
	node := need.NodeModules(t, ".")

	ws := router.New(router.WithLogger(slog.New(slog.DiscardHandler)))
	ws.Use(json.Middleware(), msgpack.Middleware(), protobuf.Middleware())
	bindCommon(ws, "/json", func(n *text) *string { return &n.Value })
	bindCommon(ws, "/msgpack", func(n *text) *string { return &n.Value })
	bindCommon(ws, "/protobuf", func(n *wrapperspb.StringValue) *string { return &n.Value })
	ws.Bind("/order", router.Typed(func(_ *router.Context, in order) (order, error) { return in, nil }))
	server := httptest.NewServer(ws)
	defer server.Close()

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	clients := exec.CommandContext(ctx, node, "clients.js")
	clients.Env = append(os.Environ(), "SERVER_URL=ws"+strings.TrimPrefix(server.URL, "http"))
	output, err := clients.CombinedOutput()
	t.Logf("%s", output)
	if err := errors.Join(err, ws.Shutdown(ctx)); err != nil {
		t.Fatal(err)
	}
	if ws.Stats().MessagesIn == 0 {
		t.Error("the clients sent nothing")
	}
}
