package typescript_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/internal/golden"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/typescript"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/router"
)

const repository = "../../../.."

func answer[In, Out any](out Out) router.Handler {
	return router.Typed(func(*router.Context, In) (Out, error) { return out, nil })
}

func shopRouter() *router.Router {
	ws, admin := router.New(router.WithHistory(func(string) bool { return true }, 10, time.Hour)), router.New()
	ws.Use(json.Middleware())
	ws.PublicBind("/save", answer[Item](Item{Name: "saved"}))
	ws.PublicBind("/greet", answer[string]("hello"))
	ws.PublicBind("/items/new", answer[struct{}](true))
	ws.PublicBind("/items/:id", answer[struct{}](Item{Name: "found"}))
	ws.PublicBind("/items/hidden", answer[struct{}](0))
	ws.PublicBind(`/items/:id(\d+)/parts/:part?`, answer[struct{}]([]int{7}))
	ws.PublicBind("/files/:path+/size", answer[struct{}](int64(3)))
	ws.PublicBind("/files/**", answer[struct{}]([]byte("abc")))
	ws.PublicBind("/export", router.Stream(func(_ *router.Context, in Item, send func(Item) error) error { return send(in) }))
	ws.PublicBind("/shelves/:name", router.Follow[Item](func(c *router.Context, _ struct{}, since string) error {
		return errors.Join(c.Follow("shelf", since), c.Publish("shelf", Item{Name: "shelved"}))
	}))
	ws.PublicBind("/news", router.Follow[string](func(c *router.Context, in Item, since string) error {
		return errors.Join(c.Follow("news", since), c.Publish("news", in.Name))
	}))
	ws.PublicBind("/push", func(c *router.Context) {
		c.Error = errors.Join(c.Send(router.Named("/notice", "hi")), c.Send(router.Named("/reload", nil)))
	})
	ws.PublicBind("/channel", answer[struct{}](make(chan int)))
	ws.Bind("/private", answer[struct{}](0))
	admin.PublicBind("/fail", router.Typed(func(*router.Context, struct{}) (int, error) { return 0, router.Errorf("forbidden", "no") }))
	admin.DeclareErrors("forbidden")
	ws.Use("/admin", admin)
	ws.DeclarePush("/notice", "")
	ws.DeclarePush("/reload", nil)
	return ws
}

func TestBuild(t *testing.T) {
	file, diagnostics := typescript.Build(shopRouter())
	golden.Compare(t, "testdata/shop.ts", file.Source)
	var got []string
	for _, d := range diagnostics {
		got = append(got, d.Path+" "+d.Code)
	}
	want := []string{"/channel unsupported-type", "/files/:path+/size wide-integer", "/items/hidden hidden-route", "/push untyped-route"}
	if !slices.Equal(got, want) {
		t.Errorf("got diagnostics %q, want %q", got, want)
	}
}

func TestEachWideIntegerIsNamed(t *testing.T) {
	_, diagnostics := typescript.Build(awkwardRouter())
	var got []string
	for _, d := range diagnostics {
		got = append(got, d.Code+" "+strings.Fields(d.Message)[0])
	}
	if want := []string{"wide-integer Wide.Big", "wide-integer Wide.ID", "wide-integer Wide.IDs"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestCheckFindsAStaleFile(t *testing.T) {
	ws, path := shopRouter(), filepath.Join(t.TempDir(), "src", "api.ts")
	file, _ := typescript.Build(ws)
	if err := file.Check(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("with no file: %v", err)
	}
	if err := errors.Join(file.Write(path), file.Check(path)); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		text  []byte
		fresh bool
	}{
		"CRLF":     {bytes.ReplaceAll(file.Source, []byte("\n"), []byte("\r\n")), true},
		"empty":    {nil, false},
		"cut":      {file.Source[:len(file.Source)-1], false},
		"added to": {append(slices.Clone(file.Source), '\n'), false},
	} {
		if err := file.Check(write(t, t.TempDir(), "api.ts", c.text)); (err == nil) != c.fresh {
			t.Errorf("%s: %v", name, err)
		}
	}
	ws.PublicBind("/added", answer[int](0))
	file, _ = typescript.Build(ws)
	if err := file.Check(path); err == nil || !strings.Contains(err.Error(), "/added") {
		t.Errorf("after a new route: %v", err)
	}
}

// calls.ts has right calls, which also run, and wrong ones under @ts-expect-error.
func TestRightCallsWorkAndWrongOnesDoNotCompile(t *testing.T) {
	t.Parallel()
	ws, p := shopRouter(), newProject(t)
	p.generate("shop.ts", ws)
	p.generate("awkward.ts", awkwardRouter())
	p.generate("nothing.ts", router.New())
	p.copy("calls.ts")
	p.compile("calls.ts")
	p.run(ws, "calls.js")
}

// record.js writes what the client really gets as literals, each under its generated type.
func TestRealRepliesFitTheirTypes(t *testing.T) {
	t.Parallel()
	ws, p := awkwardRouter(), newProject(t)
	p.generate("awkward.ts", ws)
	p.copy("record.js")
	var names []string
	for _, route := range ws.RouteDescriptors() {
		if name, ok := strings.CutPrefix(route.Pattern.String(), "/items-of/"); ok {
			names = append(names, name)
		}
	}
	replies := p.run(ws, "record.js", names...)
	if got := bytes.Count(replies, []byte(" satisfies ")); got < 2*len(names) {
		t.Fatalf("%d values for %d types:\n%s", got, len(names), replies)
	}
	t.Logf("%s", replies)
	write(t, p.dir, "replies.ts", replies)
	p.compile("replies.ts")
}

// project is a folder in which @pollmux/client is this repository's.
type project struct {
	t               *testing.T
	dir, node, root string
}

func newProject(t *testing.T) project {
	node, dir := need.NodeModules(t, repository), t.TempDir()
	root, err := filepath.Abs(repository)
	scope := filepath.Join(dir, "node_modules", "@pollmux")
	if err := errors.Join(err, os.MkdirAll(scope, 0o755), os.Symlink(filepath.Join(root, "client"), filepath.Join(scope, "client"))); err != nil {
		t.Fatal(err)
	}
	write(t, dir, "package.json", []byte(`{"type": "module"}`))
	for _, name := range []string{"index.d.ts", "routes.d.ts"} { // so that go test notices when they change
		read(t, filepath.Join(root, "client", name))
	}
	return project{t, dir, node, root}
}

func (p project) generate(name string, ws *router.Router) {
	file, _ := typescript.Build(ws)
	write(p.t, p.dir, name, file.Source)
}

func (p project) copy(name string) { write(p.t, p.dir, name, read(p.t, "testdata/"+name)) }

func (p project) compile(name string) {
	p.exec(filepath.Join(p.root, "node_modules/typescript/bin/tsc"), "--strict", "--module", "nodenext", "--target", "es2022", name)
}

// run calls the script's main with the address of ws.
func (p project) run(ws *router.Router, script string, args ...string) []byte {
	server := httptest.NewServer(ws)
	defer server.Close()
	call := fmt.Sprintf(`import { main } from "./%s"; await main(...process.argv.slice(1))`, script)
	return p.exec(append([]string{"--experimental-websocket", "--no-warnings", "--input-type=module", "--eval", call, server.URL}, args...)...)
}

func (p project) exec(args ...string) []byte {
	p.t.Helper()
	cmd := exec.CommandContext(p.t.Context(), p.node, args...)
	cmd.Dir = p.dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		p.t.Fatalf("%v\n%s", err, output)
	}
	return output
}

func read(t *testing.T, path string) []byte {
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func write(t *testing.T, dir, name string, content []byte) (path string) {
	path = filepath.Join(dir, name)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
