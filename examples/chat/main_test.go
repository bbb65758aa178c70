package main

import (
	"bufio"
	"context"
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"
	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pollmux/pollmux/examples/internal/process"
	"github.com/pollmux/pollmux/internal/tools/need"
)

func TestMain(m *testing.M) { process.Main(m, main) }

func TestInBrowser(t *testing.T) {
	const script = "browser.test.js"
	node, chromium := need.NodeModules(t, "../.."), need.Program(t, "chromium")
	// Looking at the script also makes go test notice when it changes.
	if _, err := os.Stat(script); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, node, "--test-reporter=spec", script)
	cmd.Env = append(process.Env(), "CHAT_PROGRAM="+os.Args[0], "CHAT_BROKER="+startNATS(t), "CHAT_CHROMIUM="+chromium)
	cmd.WaitDelay = time.Second
	output, err := cmd.CombinedOutput()
	t.Logf("%s", output)
	if err != nil {
		t.Fatal(err)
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
	for _, room := range []string{"kept", "left"} {
		listener.call("/join", line{Room: room})
	}
	listener.send("/leave", line{Room: "left"})
	listener.call("/join", line{Room: "kept"})

	speaker.call("/say", line{Room: "left", Text: "unheard"})
	said := speaker.call("/say", line{Room: "kept", Text: strings.Repeat("👋", maxText)})
	if said.Error != "" || said.Name != "Anonymous" || said.At.IsZero() {
		t.Fatalf("the speaker got %+v", said)
	}
	if heard := listener.read(); heard != said {
		t.Errorf("the listener got %+v, want %+v", heard, said)
	}
}

func TestBadMessagesAreExplained(t *testing.T) {
	visitor := dial(t, process.Start(t))
	for _, test := range []struct {
		path string
		data any
		want string
	}{
		{"/join", line{}, "room must have"},
		{"/join", line{Room: strings.Repeat("r", maxName+1)}, "room must have"},
		{"/join", []int{1}, "cannot unmarshal"},
		{"/say", line{Room: "r", Text: " \n"}, "text must have"},
		{"/say", line{Room: "r", Text: strings.Repeat("t", maxText+1)}, "text must have"},
		{"/say", line{Room: "r", Text: "t", Name: strings.Repeat("n", maxName+1)}, "name must have"},
	} {
		if got := visitor.call(test.path, test.data).Error; !strings.Contains(got, test.want) {
			t.Errorf("%s: got error %q, want %q", test.path, got, test.want)
		}
	}
}

func TestUnknownBrokerIsExplained(t *testing.T) {
	output, err := process.Command(t, "-addr", "127.0.0.1:0", "-broker", "127.0.0.1").CombinedOutput()
	if err == nil || !strings.Contains(string(output), "must start with nats:// or redis://") {
		t.Errorf("got %v: %s", err, output)
	}
}

// visitor is a chat client that is not a browser.
type visitor struct {
	t    *testing.T
	conn *websocket.Conn
}

type received struct {
	line
	Error string
}

func dial(t *testing.T, server *process.Server) visitor {
	t.Helper()
	conn, _, err := websocket.Dial(t.Context(), server.URL+"/ws", nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.CloseNow() })
	return visitor{t, conn}
}

func (v visitor) send(path string, data any) {
	v.t.Helper()
	if err := wsjson.Write(v.t.Context(), v.conn, map[string]any{"id": "1", "path": path, "data": data}); err != nil {
		v.t.Fatal(err)
	}
}

func (v visitor) read() received {
	v.t.Helper()
	var envelope struct{ Data received }
	if err := wsjson.Read(v.t.Context(), v.conn, &envelope); err != nil {
		v.t.Fatal(err)
	}
	return envelope.Data
}

func (v visitor) call(path string, data any) received {
	v.t.Helper()
	v.send(path, data)
	return v.read()
}

func startNATS(t *testing.T) (url string) {
	server, err := natsserver.NewServer(&natsserver.Options{Host: "127.0.0.1", Port: natsserver.RANDOM_PORT, NoSigs: true})
	if err != nil {
		t.Fatal(err)
	}
	server.Start()
	t.Cleanup(server.Shutdown)
	if !server.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	return server.ClientURL()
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
