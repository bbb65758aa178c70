//go:build unix

package main

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

func serveApp(t *testing.T, bind func(ws *router.Router)) string {
	ws := router.New()
	ws.Use(json.Middleware())
	bind(ws)
	return urlOf(t, httptest.NewServer(ws))
}

func writeFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "messages.json")
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestAPushIsNotTheReply(t *testing.T) {
	t.Parallel()
	url := serveApp(t, func(ws *router.Router) {
		ws.Bind("/slow", func(c *router.Context) {
			_ = c.Send("working")
			_ = c.Send(map[string]string{"note": "still working"})
			time.Sleep(300 * time.Millisecond)
			c.Error = c.Reply("done")
		})
		ws.Bind("/send", func(c *router.Context) { c.Error = c.Send("no id") })
	})
	got := loadtest(t, 0, "-json", "-url", url, `-message={"path":"/slow"}`).numbers(t)
	if got["p50_ms"] < 299 || got["messages"] != 8 || got["pushes"] != 16 {
		t.Errorf("got %v", got)
	}
	p := loadtest(t, 1, "-url", url, `-message={"path":"/send"}`, "-conns=1", "-timeout=2s")
	contains(t, &p.stderr, "1 were expected", "must carry its request's id", "no id")
	contains(t, &p.stdout, "pushes        1,")
}

func TestConnectionsAreDifferentUsers(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	heard := map[string][]string{} // by the handshake's user
	ws := router.New()
	ws.Use(json.Middleware())
	ws.Bind("/:verb", func(c *router.Context) {
		var data struct{ User int }
		c.Error = c.Unmarshal(&data)
		user, verb := c.Headers().Get("X-User"), c.Params().Get("verb")
		mu.Lock()
		heard[user] = append(heard[user], fmt.Sprint(verb, data.User))
		mu.Unlock()
		if verb != "join" {
			_ = c.Send("a push")
			_ = c.Reply("ok")
		}
	})
	url := urlOf(t, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name, _, _ := r.BasicAuth()
		if user := r.Header.Get("X-User"); r.URL.RequestURI() != "/"+user+"?as="+user || name != user {
			http.NotFound(w, r)
			return
		}
		ws.ServeHTTP(w, r)
	})))
	file := writeFile(t, `{"path":"/read","data":{"user":{conn}}}`+"\n"+`{"path":"/write","data":{"user":{conn}}}`)
	loadtest(t, 0, "-conns=3", "-depth=4", "-url", strings.Replace(url, "//", "//u{conn}:pw@", 1)+"/u{conn}?as=u{conn}", "-header", "X-User: u{conn}",
		"-setup", `{"path":"/login","data":{"user":{conn}}}`, "-setup-oneway", `{"path":"/join","data":{"user":7}}`,
		"-message", "@"+file, "-message", `{"path":"/last","data":{}}`)

	mu.Lock()
	defer mu.Unlock()
	for _, n := range []string{"1", "2", "3"} {
		want := []string{"login" + n, "join7", "read" + n, "write" + n, "last0", "read" + n}
		if got := heard["u"+n]; len(got) < len(want) || !slices.Equal(got[:len(want)], want) {
			t.Errorf("user %s sent %.80v, want %v first", n, fmt.Sprint(got), want)
		}
	}
}

func TestFailedSetUpEndsTheRun(t *testing.T) {
	t.Parallel()
	url := serveApp(t, func(ws *router.Router) {
		ws.Bind("/ok", func(c *router.Context) { c.Error = c.Reply("ok") })
		ws.Bind("/mute", func(*router.Context) {})
		ws.Bind("/kick", func(c *router.Context) { c.CloseWithStatus(4001, "bad token") })
	})
	run := func(path string) *bytes.Buffer {
		return &loadtest(t, 1, "-url", url, "-timeout=2s", "-setup", `{"path":"/ok"}`, "-setup", `{"path":"`+path+`"}`).stderr
	}
	contains(t, run("/nowhere"), "set-up message 2", "answered with an error")
	contains(t, run("/kick"), "set-up message 2", "4001", "bad token")
	contains(t, run("/mute"), "set-up message 2", "no reply", "-setup-oneway")
}

func TestSetUpThatIsNoEnvelope(t *testing.T) {
	t.Parallel()
	secure := urlOf(t, httptest.NewTLSServer(foreignHandler(same)))
	loadtest(t, 0, "-url", secure, "-insecure", "-setup", "AUTH {conn}", "-message", "one {conn}", "-message", "two", "-depth=3")
}

func TestNearlyJSONIsAMistake(t *testing.T) {
	for _, message := range []string{
		`{"path":"/a",}`, `{path:/a}`, `'{"path":"/a"}'`, `{'path':'/a'}`, ` {"path":"/a"`, `{“path”:“/a”}`, `[{"a":1}`, `{"path":7}`, `{"path":""}`,
		"@" + writeFile(t, `{"path":"/a"}`+"\n"+`{"path" "/b"}`),
		`"path":"/a"}`, `/* log in */ {"path":"/a"}`, "// log in\r\n# first\n{\"path\":\"/a\"}", "@" + writeFile(t, "```json\n{\"path\":\"/a\"}\n```\n"),
	} {
		for _, flag := range []string{"-message", "-setup"} {
			if _, err := parseOptions([]string{flag, message}); !strings.Contains(fmt.Sprint(err), "not valid JSON") && !strings.Contains(fmt.Sprint(err), "has a path") {
				t.Errorf("%s %s: got %v", flag, message, err)
			}
		}
		if _, err := parseOptions([]string{"-mode=echo", "-message", message}); err != nil {
			t.Errorf("%s with -mode echo: %v", message, err)
		}
	}
	for _, message := range []string{"", "hello", "[info] up", "{conn} here", `{"type":"hi"}`, `["a"]`, "#general\nhello", `42["hi",{"a":1}]`, "@bob", "@bob hi. Lunch?"} {
		if o, err := parseOptions([]string{"-message", message}); err != nil || o.plan.Mode != "echo" || string(o.plan.Messages[0]) != message {
			t.Errorf("%s: got %v and %v", message, o.plan, err)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const two = `{"path":"/é"}|{"path":"/b"}`
	for content, want := range map[string]string{
		"{\"path\":\"/é\"}\n{\"path\":\"/b\"}\n":               two,
		"\ufeff{\"path\":\"/é\"}\r\n\r\n{\"path\":\"/b\"}\r\n": two,
		"\xff\xfe{\x00\"\x00\xe9\x00\"\x00:\x001\x00}\x00":     `{"é":1}`,
		"{\n  \"path\": \"/a\"\n}\n":                           "{\n  \"path\": \"/a\"\n}",
		"[\n  {\"path\":\"/é\"},\n  {\"path\":\"/b\"}\n]\n":    two,
		`[{"path":"/{conn}","data":{conn}}]`:                   `{"path":"/{conn}","data":{conn}}`,
		`[{"jsonrpc":"2.0"},{"path":"/b"}]`:                    `[{"jsonrpc":"2.0"},{"path":"/b"}]`,
		`["EVENT",{"path":"/b"}]`:                              `["EVENT",{"path":"/b"}]`,
		"plain\ntext\n":                                        "plain\ntext\n",
		"\xff\xfe\x00\x01":                                     "\xff\xfe\x00\x01",
	} {
		messages, err := readMessages("@" + writeFile(t, content))
		if got := string(bytes.Join(messages, []byte("|"))); got != want || err != nil {
			t.Errorf("%q: got %q, %v", content, got, err)
		}
	}
	for value, want := range map[string]string{"@missing.json": "no such file", "@" + writeFile(t, ""): "empty", "@" + t.TempDir(): "directory"} {
		if _, err := readMessages(value); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v", value, err)
		}
	}
}

func TestReportHasTheDateAndTheCommandWithoutCredentials(t *testing.T) {
	t.Parallel()
	url := urlOf(t, httptest.NewServer(foreignHandler(same)))
	private, path := strings.Replace(url, "//", "//me:hunter2@", 1)+"/ws?token=hunter2", filepath.Join(t.TempDir(), "report.html")
	year := time.Now().Year()
	p := loadtest(t, 0, "-json", "--url="+private, "-also", private, "-header", "Cookie: s=hunter2", "-html", path,
		"-setup", `{"path":"/login","data":"hunter2"}`, "-setup", "AUTH hunter2", "-message", `{"path":"/a","token":"hunter2"}`)
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if all := string(content) + p.stdout.String(); strings.Contains(all, "hunter2") {
		t.Errorf("a credential is in:\n%s", all)
	}
	contains(t, bytes.NewBuffer(content), fmt.Sprintf(" %d, ", year), "loadtest -conns 8 -duration 50ms -json -url "+url+"/ws -also", "Cookie: …", "/login")
	contains(t, &p.stdout, fmt.Sprintf(`"date":"%d-`, year), `"command":"loadtest `)
}
