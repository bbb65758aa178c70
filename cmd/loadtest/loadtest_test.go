//go:build unix

package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/gorilla/websocket"
)

// asCommand makes the test binary behave as loadtest, and so does its child.
const asCommand = "LOADTEST_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
		return
	}
	os.Setenv(asCommand, "1")
	os.Setenv("GORACE", "atexit_sleep_ms=0 halt_on_error=1")
	m.Run()
}

// process is a loadtest command in a process group of its own.
type process struct {
	*exec.Cmd
	stdout, stderr bytes.Buffer
}

func command(t *testing.T, program string, args ...string) *process {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	p := &process{Cmd: exec.CommandContext(ctx, program, args...)}
	p.Stdout, p.Stderr = &p.stdout, &p.stderr
	p.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	p.WaitDelay = 20 * time.Second
	return p
}

func (p *process) start(t *testing.T) *process {
	t.Helper()
	if err := p.Start(); err != nil {
		t.Fatal(err)
	}
	return p
}

// finish waits for the exit code, and checks that no child is left.
func (p *process) finish(t *testing.T, code int) *process {
	t.Helper()
	if _ = p.Wait(); p.ProcessState.ExitCode() != code {
		t.Fatalf("%v, want exit code %d\n%s%s", p.ProcessState, code, &p.stdout, &p.stderr)
	}
	if syscall.Kill(-p.Process.Pid, 0) == nil {
		t.Error("a child is still running")
	}
	return p
}

// loadtest makes a small, short run unless args say otherwise.
func loadtest(t *testing.T, code int, args ...string) *process {
	t.Helper()
	return command(t, os.Args[0], append([]string{"-conns=8", "-duration=50ms"}, args...)...).start(t).finish(t, code)
}

// numbers decodes the JSON report, which must be all that was printed.
func (p *process) numbers(t *testing.T) map[string]float64 {
	t.Helper()
	var all map[string]any
	if err := json.Unmarshal(p.stdout.Bytes(), &all); err != nil {
		t.Fatalf("%v in %q", err, &p.stdout)
	}
	numbers := map[string]float64{}
	for key, value := range all {
		if number, ok := value.(float64); ok {
			numbers[key] = number
		}
	}
	return numbers
}

func contains(t *testing.T, text fmt.Stringer, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text.String(), part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

// foreignHandler answers each message with reply's result, on gorilla/websocket.
func foreignHandler(reply func(message []byte) []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		c, err := new(websocket.Upgrader).Upgrade(w, r, nil)
		if err != nil {
			return
		}
		defer c.Close()
		for {
			kind, message, err := c.ReadMessage()
			if err != nil || c.WriteMessage(kind, reply(message)) != nil {
				return
			}
		}
	}
}

func same(message []byte) []byte { return message }

func urlOf(t *testing.T, server *httptest.Server) string {
	t.Cleanup(server.Close)
	return "ws" + strings.TrimPrefix(server.URL, "http")
}

func TestEachModeOnItsOwnServer(t *testing.T) {
	for _, args := range []string{
		"", "-mode=echo -depth=16 -size=3000 -workers=1", "-mode=broadcast -depth=4", "-mode=events -depth=4",
		"-mode=socketio -depth=4", `-mode=socketio -message=["echo",{"count":{conn}}]`, "-mode=socketio-broadcast -depth=4", "-mode=broadcast -rate=500 -message=hi",
		"-rate=2000 -ordered", `-message={"path":"/svc1/items/7","data":{"name":"pen"}}`, "-message=hello", "-mode=follow -rate=100 -depth=2",
	} {
		t.Run(args, func(t *testing.T) {
			t.Parallel()
			got := loadtest(t, 0, strings.Fields(args+" -json -duration=200ms")...).numbers(t)
			for _, key := range []string{"messages", "per_second", "p50_ms", "p99_ms", "cpu_us_per_message", "workers"} {
				if got[key] <= 0 {
					t.Errorf("%s is %v", key, got[key])
				}
			}
			_, weighed := got["bytes_per_conn"]
			if errors, found := got["errors"]; !found || errors != 0 || got["conns"] != 8 || !weighed {
				t.Errorf("got %v", got)
			}
		})
	}
}

func TestTextReport(t *testing.T) {
	t.Parallel()
	p := loadtest(t, 0, "-workers=3")
	contains(t, &p.stdout, "routed, 8 connections, 128 bytes", "p99", "errors        none", "µs per message", "workers: 3", "bytes per idle connection")
	if p.stderr.Len() > 0 {
		t.Errorf("without a terminal there should be no progress, got %q", &p.stderr)
	}
	contains(t, &loadtest(t, 0, "-mode=idle").stdout, "idle, 8 connections", "errors        none")
}

func TestReportsBlockedHandlers(t *testing.T) {
	t.Parallel()
	got := loadtest(t, 0, "-json", "-mode=echo", "-sleep=900ms").numbers(t)
	if got["handoffs"] == 0 || got["peak_blocked_handlers"] == 0 || got["p50_ms"] < 899 {
		t.Errorf("got %v", got)
	}
}

func TestServerBoundsShowAsFailures(t *testing.T) {
	t.Parallel()
	contains(t, &loadtest(t, 1, "-max-message-size=100").stderr, "1009", "too large")
	contains(t, &loadtest(t, 1, "-max-conns=3").stderr, "503", "WithMaxConns")
	contains(t, &loadtest(t, 1, `-message={"path":"/nowhere"}`).stderr, "answered with an error")
}

func TestRefusalsNameTheCauseAndTheCure(t *testing.T) {
	t.Parallel()
	guarded := urlOf(t, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path != "/ws":
			http.NotFound(w, r)
		case r.Header.Get("X-Token") != "a: b" || r.Host != "app.test":
			http.Error(w, "who are you?", http.StatusForbidden)
		default:
			foreignHandler(same)(w, r)
		}
	})))
	contains(t, &loadtest(t, 1, "-url", guarded).stderr, "404", "correct the path")
	contains(t, &loadtest(t, 1, "-url", guarded+"/ws").stderr, "403", "who are you?", "-header")
	loadtest(t, 0, "-url", guarded+"/ws", "-header", "x-token: a: b", "-header", "Host:app.test")

	secure := urlOf(t, httptest.NewTLSServer(foreignHandler(same)))
	contains(t, &loadtest(t, 1, "-url", secure).stderr, "certificate", "-insecure")
	loadtest(t, 0, "-url", secure, "-insecure")

	limited := command(t, "sh", "-c", `ulimit -n 64 && exec "$0" -conns 500`, os.Args[0]).start(t).finish(t, 1)
	contains(t, &limited.stderr, "the limit is 64", "ulimit -n 532")
}

func TestNothingListens(t *testing.T) {
	// A socket that is bound and not listening refuses, and keeps its port ours.
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer syscall.Close(fd)
	if err := syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}); err != nil {
		t.Fatal(err)
	}
	name, err := syscall.Getsockname(fd)
	if err != nil {
		t.Fatal(err)
	}
	addr := fmt.Sprintf("127.0.0.1:%d", name.(*syscall.SockaddrInet4).Port)
	contains(t, &loadtest(t, 1, "-url", addr).stderr, "refused", "nothing listens on "+addr)
}

func TestMistakesNameTheFlag(t *testing.T) {
	for args, want := range map[string]string{
		"-mode=fast": "-mode", "-conns=0": "-conns", "-depth=0": "-depth", "-size=-1": "size", "-rate=NaN": "rate",
		"-duration=5": "-duration", "-duration=0": "-duration", "-workers=0": "-workers", "-header=token": "Name: value",
		"-url=unused -workers=2": "cannot go with -url", "-mode=routed -message=hi": "JSON object with a path",
		"-mode=broadcast -size=4": "at least 16", "-html=no/such/folder/r.html": "-html", "stray": "-url",
		"-depth=999999999": "depth", "-size=1000000": "in flight",
	} {
		if _, err := parseOptions(strings.Fields(args)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want a mention of %q", args, err, want)
		}
	}
	contains(t, &loadtest(t, 2, "-nonsense").stderr, "-nonsense", "-h")
	contains(t, &loadtest(t, 0, "-h").stdout, "loadtest serve", "-max-blocked")
}

func TestHTMLReport(t *testing.T) {
	t.Parallel()
	read := func(code int, args ...string) *bytes.Buffer {
		path := filepath.Join(t.TempDir(), "report.html")
		loadtest(t, code, append(args, "-html", path)...)
		page, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, unwanted := range []string{"NaN", "Inf", "ZgotmplZ", "<script", "<link", "<img", "hunter2"} {
			if bytes.Contains(page, []byte(unwanted)) {
				t.Errorf("the page has %q", unwanted)
			}
		}
		return bytes.NewBuffer(page)
	}
	for _, duration := range []string{"1ms", "600ms"} {
		page := read(0, "-duration", duration)
		contains(t, page, "Throughput", "Latency over time", "Latency by percentile")
		if lines := strings.Count(page.String(), "<polyline"); lines != 4 {
			t.Errorf("%d lines are plotted, want 4", lines)
		}
	}
	markup := urlOf(t, httptest.NewServer(foreignHandler(func([]byte) []byte { return []byte("<img onerror=x>") })))
	contains(t, read(1, "-url", markup+"/?token=hunter2"), "The run failed", "&lt;img onerror=x&gt;")
}

func TestCtrlCStillReports(t *testing.T) {
	t.Parallel()
	loaded := make(chan struct{})
	notice := sync.OnceFunc(func() { close(loaded) })
	url := urlOf(t, httptest.NewServer(foreignHandler(func(message []byte) []byte {
		notice()
		return message
	})))
	p := command(t, os.Args[0], "-url", url, "-conns=4", "-duration=1h", "-json").start(t)
	select {
	case <-loaded:
	case <-time.After(time.Minute):
		t.Fatal("no message came")
	}
	if err := p.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	got := p.finish(t, 0).numbers(t)
	if _, found := got["cpu_us_per_message"]; found || got["messages"] == 0 {
		t.Errorf("got %v", got)
	}
	contains(t, &p.stdout, `"interrupted":true`)
}

// A parent that is killed can do no more for its child than close its input.
func TestChildIgnoresCtrlCAndEndsWithItsInput(t *testing.T) {
	t.Parallel()
	p := command(t, os.Args[0], "serve", "-addr=127.0.0.1:0")
	p.Env, p.Stdout = append(os.Environ(), childEnv+"=echo"), nil
	input, _ := p.StdinPipe()
	output, _ := p.StdoutPipe()
	p.start(t)
	lines := bufio.NewScanner(output)
	lines.Scan()
	if err := p.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	if fmt.Fprintln(input, askUsage); !lines.Scan() {
		t.Error("the child did not answer after Ctrl-C")
	}
	input.Close()
	p.finish(t, 0)
}

// expectStatus sends a GET, with another Host header unless host is empty.
func expectStatus(t *testing.T, url, host string, status int) {
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	request.Host, request.Close = host, true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	if response.Body.Close(); response.StatusCode != status {
		t.Errorf("%s, as %q: %s", url, host, response.Status)
	}
}

func TestServeAlone(t *testing.T) {
	t.Parallel()
	p := command(t, os.Args[0], "serve", "-addr=127.0.0.1:0", "-workers=1", "-admin")
	p.Stdout = nil
	output, _ := p.StdoutPipe()
	p.start(t)
	var url string
	for lines, tried := bufio.NewScanner(output), 0; tried < len(modes); {
		if !lines.Scan() {
			t.Fatalf("it suggested only %d commands", tried)
		}
		if words := strings.Fields(lines.Text()); words[0] == "loadtest" {
			loadtest(t, 0, words[1:]...)
			url = words[2]
			tried++
		} else if words[0] == "and" {
			expectStatus(t, words[2]+"stats", "", http.StatusOK)
			expectStatus(t, words[2], "app.test", http.StatusForbidden)
		}
	}

	client, _, err := websocket.DefaultDialer.Dial(url, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	_ = client.WriteMessage(websocket.TextMessage, []byte("hello"))
	if _, reply, err := client.ReadMessage(); string(reply) != "hello" {
		t.Fatalf("got %q, %v", reply, err)
	}
	if err := p.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	if _, _, err := client.ReadMessage(); !websocket.IsCloseError(err, websocket.CloseGoingAway) {
		t.Errorf("got %v, want 1001", err)
	}
	p.finish(t, 0)
}
