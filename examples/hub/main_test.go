package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/examples/internal/process"
	"github.com/pollmux/pollmux/internal/tools/wstest"
)

func TestMain(m *testing.M) {
	if name := os.Getenv(measuredVariable); name != "" {
		serveMeasured(name)
		return
	}
	process.Main(m, main)
}

func TestBothServersAreTheSameChat(t *testing.T) {
	for name, newChat := range servers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := process.Start(t, "-server", name).URL
			t.Run("lines reach everyone in order", func(t *testing.T) { linesReachEveryone(t, url) })
			t.Run("bad messages close", func(t *testing.T) { badMessagesClose(t, process.Start(t, "-server", name).URL) })
			t.Run("origins", func(t *testing.T) { originsAreChecked(t, url) })
			t.Run("a silent client is dropped", func(t *testing.T) { silentClientIsDropped(t, newChat) })
		})
	}
}

func linesReachEveryone(t *testing.T, url string) {
	ada, bob := enter(t, url, "ada"), enter(t, url, "bob")
	const count = 100
	for i := range count {
		send(t, ada, fmt.Sprintf(`{"from":"forged","text":"<%d> é"}`, i))
	}
	for _, conn := range []*websocket.Conn{ada, bob} {
		for i := range count {
			expect(t, conn, line{From: "ada", Text: fmt.Sprintf("<%d> é", i)})
		}
	}
	if err := ada.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(websocket.CloseNormalClosure, "")); err != nil {
		t.Fatal(err)
	}
	expectClose(t, ada, websocket.CloseNormalClosure)
	expect(t, bob, line{Text: "ada left"})
}

func badMessagesClose(t *testing.T, url string) {
	watcher := enter(t, url, "watcher")
	for code, message := range map[int]string{
		websocket.CloseUnsupportedData: "hello",
		websocket.CloseMessageTooBig:   `{"text":"` + strings.Repeat("a", maxMessageSize) + `"}`,
	} {
		conn := enter(t, url, "eve")
		send(t, conn, message)
		expectClose(t, conn, code)
		expect(t, watcher, line{Text: "eve left"})
	}
}

func originsAreChecked(t *testing.T, url string) {
	for origin, want := range map[string]int{
		url:                         http.StatusSwitchingProtocols,
		partnerOrigin:               http.StatusSwitchingProtocols,
		"https://other.example.com": http.StatusForbidden,
	} {
		conn, response, err := dial(url, "ada", http.Header{"Origin": {origin}})
		if err == nil {
			conn.Close()
		}
		if response == nil || response.StatusCode != want {
			t.Errorf("from %s: %v, %v; want %d", origin, response, err, want)
		}
	}
}

// A gorilla client answers pings only while it reads.
func silentClientIsDropped(t *testing.T, newChat func(time.Duration) http.Handler) {
	server := httptest.NewServer(newChat(time.Second))
	defer server.Close()
	awake := enter(t, server.URL, "awake")
	enter(t, server.URL, "asleep")
	expect(t, awake, line{Text: "asleep left"})
	send(t, awake, `{"text":"still here"}`)
	expect(t, awake, line{From: "awake", Text: "still here"})
}

func dial(url, name string, header http.Header) (*websocket.Conn, *http.Response, error) {
	return websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(url, "http")+"/chat/"+name, header)
}

func enter(t testing.TB, url, name string) *websocket.Conn {
	t.Helper()
	conn, _, err := dial(url, name, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	conn.SetCloseHandler(func(int, string) error { return nil }) // the server may be gone before an answer
	expect(t, conn, line{Text: "welcome, " + name})
	return conn
}

func send(t testing.TB, conn *websocket.Conn, message string) {
	t.Helper()
	if err := conn.WriteMessage(websocket.TextMessage, []byte(message)); err != nil {
		t.Fatal(err)
	}
}

func read(conn *websocket.Conn) (kind int, data []byte, err error) {
	_ = conn.SetReadDeadline(time.Now().Add(wstest.Patience))
	return conn.ReadMessage()
}

func expect(t testing.TB, conn *websocket.Conn, want line) {
	t.Helper()
	var got line
	kind, data, err := read(conn)
	if err != nil || kind != websocket.TextMessage || json.Unmarshal(data, &got) != nil || got != want {
		t.Fatalf("read %q of kind %d, %v; want %+v as text", data, kind, err, want)
	}
}

func expectClose(t *testing.T, conn *websocket.Conn, code int) {
	t.Helper()
	if _, data, err := read(conn); !websocket.IsCloseError(err, code) {
		t.Fatalf("read %q, %v; want a close with %d", data, err, code)
	}
}
