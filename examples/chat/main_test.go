package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/examples/internal/process"
	"github.com/pollmux/pollmux/internal/tools/frontend"
	"github.com/pollmux/pollmux/internal/tools/need"
)

func TestMain(m *testing.M) { process.Main(m, main) }

// The page is built outside the repository, with the client that npm pack makes.
func TestInBrowser(t *testing.T) {
	const script = "browser.test.js"
	node, chromium := need.NodeModules(t, "../.."), need.Program(t, "chromium")
	// Looking at the script also makes go test notice when it changes.
	if _, err := os.Stat(script); err != nil {
		t.Fatal(err)
	}
	project := frontend.New(t, "../..", "web")
	addManual(t, filepath.Join(project.Dir, "src", "manual.tsx"))
	web := project.Build("production")
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, node, "--test-reporter=spec", script)
	cmd.Env = append(process.Env(), "CHAT_PROGRAM="+os.Args[0], "CHAT_WEB="+web, "CHAT_BROKER="+process.StartNATS(t), "CHAT_CHROMIUM="+chromium)
	cmd.WaitDelay = time.Second
	output, err := cmd.CombinedOutput()
	t.Logf("%s", output)
	if err != nil {
		t.Fatal(err)
	}
}

// addManual has the manual's samples checked with the page, whose types they use.
func addManual(t *testing.T, file string) {
	page, err := os.ReadFile("../../docs/types-and-react.md")
	var module []byte
	for _, block := range regexp.MustCompile("(?ms)^```tsx\n(.*?)^```").FindAllSubmatch(page, -1) {
		module = append(module, block[1]...)
	}
	if err := errors.Join(err, os.WriteFile(file, module, 0o600)); err != nil || module == nil {
		t.Fatalf("found no samples: %v", err)
	}
}

func TestLinesReachTheRoom(t *testing.T) {
	t.Run("one instance", func(t *testing.T) {
		server := process.Start(t)
		checkConversation(t, server, server)
	})
	t.Run("two instances over Redis", func(t *testing.T) {
		url := startRedis(t)
		checkConversation(t, process.Start(t, "-broker", url), process.Start(t, "-broker", url))
	})
}

func checkConversation(t *testing.T, first, second *process.Server) {
	speaker, listener := dial(t, first), dial(t, second)
	long := strings.Repeat("👋", maxText)
	for n := range recentLines + 1 {
		call(t, speaker, "/say", saying{inRoom{"a"}, strconv.Itoa(n)})
	}
	heard := make(chan line, recentLines+1)
	_, err := client.Follow(listener, "/join", inRoom{Room: "a"}, client.FollowOptions[line]{
		OnMessage: func(said line, _ client.Origin) { heard <- said },
	})
	if err != nil {
		t.Fatal(err)
	}
	expect := func(name, text string) {
		t.Helper()
		select {
		case got := <-heard:
			if got.Name != name || got.Text != text || got.At.IsZero() {
				t.Fatalf("heard %+v, want %s to say %.20q", got, name, text)
			}
		case <-time.After(time.Minute):
			t.Fatalf("did not hear %.20q", text)
		}
	}
	for n := range recentLines {
		expect("Anonymous", strconv.Itoa(n+1))
	}
	call(t, speaker, "/hello", person{User: "1", Name: " Otter "})
	call(t, speaker, "/say", saying{inRoom{"b"}, "unheard"})
	call(t, speaker, "/say", saying{inRoom{"a"}, long})
	expect("Otter", long)
}

func TestBadMessagesAreExplained(t *testing.T) {
	visitor := dial(t, process.Start(t))
	for _, test := range []struct {
		path string
		data any
		want string
	}{
		{"/join", inRoom{}, "room must have"},
		{"/join", inRoom{Room: strings.Repeat("r", maxName+1)}, "room must have"},
		{"/join", []int{1}, "cannot unmarshal"},
		{"/join", map[string]any{"room": "r", "since": 7}, "invalid data"},
		{"/say", saying{Text: "t"}, "room must have"},
		{"/say", saying{inRoom{"r"}, " \n"}, "text must have"},
		{"/say", saying{inRoom{"r"}, strings.Repeat("t", maxText+1)}, "text must have"},
		{"/hello", person{User: "1", Name: strings.Repeat("n", maxName+1)}, "name must have"},
	} {
		if err := visitor.Request(t.Context(), test.path, test.data, nil); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s: got error %v, want %q", test.path, err, test.want)
		}
	}
}

func TestUnknownBrokerIsExplained(t *testing.T) {
	output, err := process.Command(t, "-addr", "127.0.0.1:0", "-broker", "127.0.0.1").CombinedOutput()
	if err == nil || !strings.Contains(string(output), "must start with nats:// or redis://") {
		t.Errorf("got %v: %s", err, output)
	}
}

func TestPageThatIsNotBuiltSaysWhatToRun(t *testing.T) {
	response, err := http.Get(process.Start(t, "-web", t.TempDir()).URL)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if body, _ := io.ReadAll(response.Body); !strings.Contains(string(body), "npm run chat:build") {
		t.Errorf("got %s: %s", response.Status, body)
	}
}

func dial(t *testing.T, server *process.Server) *client.Client {
	t.Helper()
	c, err := client.New(server.URL+"/ws", client.Options{Timeout: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func call(t *testing.T, c *client.Client, path string, data any) {
	t.Helper()
	if err := c.Request(t.Context(), path, data, nil); err != nil {
		t.Fatal(err)
	}
}

func startRedis(t *testing.T) (url string) {
	program := need.Program(t, "redis-server")
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	port := strconv.Itoa(probe.Addr().(*net.TCPAddr).Port)
	probe.Close()

	cmd := exec.CommandContext(t.Context(), program, "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", t.TempDir())
	output, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	var log strings.Builder
	for lines := bufio.NewScanner(io.TeeReader(output, &log)); lines.Scan(); {
		if strings.Contains(lines.Text(), "Ready to accept connections") {
			return "redis://127.0.0.1:" + port
		}
	}
	t.Fatalf("Redis did not start:\n%s", &log)
	return ""
}
