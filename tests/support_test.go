package tests

import (
	"bytes"
	"flag"
	"log/slog"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// Tests that count the process's goroutines, descriptors or memory do not call
// t.Parallel. The others mostly wait, so more of them run at once than there are cores.
func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "12")
	os.Exit(m.Run())
}

type (
	frame     = wstest.Frame
	client    = wstest.Client
	transport = wstest.Transport
)

var (
	text    = wstest.Text
	binary  = wstest.Binary
	ping    = wstest.Ping
	pong    = wstest.Pong
	closing = wstest.Close
)

// numbered returns the text messages "0" to count-1.
func numbered(count int) []frame {
	frames := make([]frame, count)
	for i := range frames {
		frames[i] = text(strconv.Itoa(i))
	}
	return frames
}

func repeated(f frame, count int) []frame { return slices.Repeat([]frame{f}, count) }

func filler(size int) string { return strings.Repeat("*", size) }

// spin takes d, which may be far shorter than a sleep can be.
func spin(d time.Duration) {
	for start := time.Now(); time.Since(start) < d; {
		continue
	}
}

// barrier blocks handlers in a way that the router is not told about.
type barrier struct {
	opened chan struct{}
	open   func()
}

// newBarrier returns a barrier that opens at the latest when the test ends.
func newBarrier(t *testing.T) *barrier {
	b := &barrier{opened: make(chan struct{})}
	b.open = sync.OnceFunc(func() { close(b.opened) })
	go func() {
		select {
		case <-t.Context().Done():
			b.open()
		case <-b.opened:
		}
	}()
	return b
}

func (b *barrier) wait() { <-b.opened }

// ending is what a close hook saw.
type ending struct {
	status router.Status
	source router.StatusSource
}

var lost = ending{router.StatusAbnormalClosure, router.StatusSourceClient}

func byServer(status router.Status) ending { return ending{status, router.StatusSourceServer} }
func byClient(status router.Status) ending { return ending{status, router.StatusSourceClient} }

// watchEndings reports every call of a close hook.
func watchEndings(ws *router.Router) <-chan ending {
	endings := make(chan ending, 1024)
	ws.UseClose(func(c *router.Context) {
		status, _, source := c.CloseStatus()
		endings <- ending{status, source}
		c.Next()
	})
	return endings
}

func expectEnding(t *testing.T, endings <-chan ending, want ending) {
	t.Helper()
	if got := wstest.Receive(t, "a close hook", endings); got != want {
		t.Fatalf("the close hook saw %+v, want %+v", got, want)
	}
}

// watchSockets reports every connection that opens.
func watchSockets(ws *router.Router) <-chan *router.Socket {
	sockets := make(chan *router.Socket, 1024)
	ws.UseOpen(func(c *router.Context) {
		sockets <- c.Socket()
		c.Next()
	})
	return sockets
}

func untilBlocked(t *testing.T, ws *router.Router, count int) {
	t.Helper()
	wstest.Until(t, strconv.Itoa(count)+" handlers are blocked", func() bool { return ws.Stats().BlockedHandlers == count })
}

func untilConnections(t *testing.T, ws *router.Router, count int) {
	t.Helper()
	wstest.Until(t, strconv.Itoa(count)+" connections are open", func() bool { return ws.Stats().Connections == count })
}

// inBackground runs work beside the test, and gives its result.
func inBackground(work func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- work() }()
	return result
}

func expectSuccess(t *testing.T, what string, result <-chan error) {
	t.Helper()
	if err := wstest.Receive(t, what, result); err != nil {
		t.Fatalf("%s: %v", what, err)
	}
}

// logBook collects a router's log.
type logBook struct {
	mu    sync.Mutex
	lines bytes.Buffer
}

func (l *logBook) option() router.Option {
	return router.WithLogger(slog.New(slog.NewTextHandler(l, nil)))
}

func (l *logBook) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lines.Write(line)
}

func (l *logBook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lines.String()
}

// collect returns the memory in use, with pooled buffers let go.
func collect() (m runtime.MemStats) {
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&m)
	return m
}

func liveHeap() int { return int(collect().HeapAlloc) }

func liveHeapAndStacks() int {
	m := collect()
	return int(m.HeapAlloc + m.StackInuse)
}

// openDescriptors returns 0 on a system that does not list them.
func openDescriptors() int {
	entries, _ := os.ReadDir("/proc/self/fd")
	return len(entries)
}

// expectNoLeaks fails the test if it ends with more goroutines or descriptors than now.
func expectNoLeaks(t *testing.T) {
	descriptors, goroutines := openDescriptors(), goleak.IgnoreCurrent()
	t.Cleanup(func() {
		wstest.Until(t, "the test's descriptors are closed", func() bool { return openDescriptors() <= descriptors })
		goleak.VerifyNone(t, goroutines)
	})
}

// skipUnderRace is for figures that the race detector distorts: it makes stacks
// larger, and makes sync.Pool drop buffers.
func skipUnderRace(t *testing.T) {
	if need.UnderRace() {
		t.Skip("the race detector distorts this figure")
	}
}
