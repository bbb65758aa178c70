package accept_test

import (
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/netpoll"
	"github.com/pollmux/pollmux/router"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const hasFastPath = runtime.GOOS == "linux" && netpoll.Native

// onFastPath reads the one thing that gives the path away: the writer's type.
func onFastPath(w http.ResponseWriter) bool { return fmt.Sprintf("%T", w) != "*http.response" }

type listenFunc func(*http.Server) (net.Listener, error)

func netListen(srv *http.Server) (net.Listener, error) { return net.Listen("tcp", srv.Addr) }

// trial is one server, and a record of all that could be observed of it.
type trial struct {
	*wstest.Server
	t        *testing.T
	listener net.Listener
	served   chan error

	mu    sync.Mutex
	notes map[string][]string // by observer
	fast  int                 // requests that took the fast path
}

func newTrial(t *testing.T) *trial {
	return &trial{t: t, notes: map[string][]string{}, served: make(chan error, 1)}
}

// listen prepares srv. Clients may connect before serve is called, which makes
// sure that their request is there when they are accepted.
func (tr *trial) listen(listen listenFunc, srv *http.Server) {
	handler := srv.Handler
	srv.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if onFastPath(w) {
			tr.mu.Lock()
			tr.fast++
			tr.mu.Unlock()
		}
		handler.ServeHTTP(w, r)
	})
	srv.Addr, srv.ErrorLog = "127.0.0.1:0", log.New(tr, "", 0)
	var err error
	if tr.listener, err = listen(srv); err != nil {
		tr.t.Fatal(err)
	}
	tr.Server = &wstest.Server{Transport: wstest.WS, Addr: tr.listener.Addr().String(), HTTP: srv}
	tr.t.Cleanup(func() { _ = errors.Join(srv.Close(), tr.listener.Close()) })
}

func (tr *trial) serve() { go func() { tr.served <- tr.HTTP.Serve(tr.listener) }() }

// ask sends request to a server that starts serving only then.
func (tr *trial) ask(request string) *wstest.Client {
	c := tr.Connect(tr.t)
	c.SendBytes([]byte(request))
	tr.serve()
	return c
}

var unrepeatable = regexp.MustCompile(`Date: [^\r]*|127\.0\.0\.1:\d+|(?s)\ngoroutine \d+ \[running.*`)

func (tr *trial) note(observer string, values ...any) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.notes[observer] = append(tr.notes[observer], unrepeatable.ReplaceAllString(fmt.Sprintln(values...), "_"))
}

// Write takes the server's log.
func (tr *trial) Write(line []byte) (int, error) {
	tr.note("log", string(line))
	return len(line), nil
}

// readToEnd notes what the server sends, and returns whether it ended with a reset.
func (tr *trial) readToEnd(c *wstest.Client) (reset bool) {
	_ = c.Socket.SetReadDeadline(time.Now().Add(wstest.Patience))
	got, err := io.ReadAll(c.Socket)
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		tr.t.Errorf("the server did not end the connection after %.300q", got)
	}
	tr.note("client", string(got))
	return err != nil
}

func (tr *trial) record() string {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	var text strings.Builder
	for _, observer := range slices.Sorted(maps.Keys(tr.notes)) {
		for _, line := range tr.notes[observer] {
			fmt.Fprintf(&text, "%s: %q\n", observer, line)
		}
	}
	return text.String()
}

// compare plays a story on net/http's listener and on ours, and fails if anything
// differs. It returns the record, and whether the fast path was taken.
func compare(t *testing.T, story func(*trial, listenFunc)) (record string, fast bool) {
	t.Helper()
	play := func(listen listenFunc) *trial {
		tr := newTrial(t)
		story(tr, listen)
		return tr
	}
	want, got := play(netListen).record(), play(router.Listen)
	if got.record() != want {
		t.Errorf("net/http:\n%.4000s\nrouter.Listen:\n%.4000s", want, got.record())
	}
	got.mu.Lock()
	defer got.mu.Unlock()
	return want, got.fast > 0
}
