package accept_test

import (
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestSocketOptions(t *testing.T) {
	compareFast(t, func(tr *trial, listen listenFunc) {
		tr.listen(listen, &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			conn, _, _ := w.(http.Hijacker).Hijack()
			defer conn.Close()
			raw, _ := conn.(syscall.Conn).SyscallConn()
			_ = raw.Control(func(fd uintptr) {
				for _, option := range [][2]int{
					{unix.SOL_SOCKET, unix.SO_KEEPALIVE}, {unix.IPPROTO_TCP, unix.TCP_NODELAY}, {unix.IPPROTO_TCP, unix.TCP_KEEPIDLE},
					{unix.IPPROTO_TCP, unix.TCP_KEEPINTVL}, {unix.IPPROTO_TCP, unix.TCP_KEEPCNT},
				} {
					value, err := unix.GetsockoptInt(int(fd), option[0], option[1])
					tr.note("handler", option, value, err)
				}
			})
		})})
		tr.Connect(t).SendBytes([]byte("\r\n\r\n")) // so that the next inherits its options, and is not given them
		tr.readToEnd(tr.ask(wstest.Request("/")))
	})
}

// leaveOneDescriptor lowers the limit of the whole process, until the result is called.
func leaveOneDescriptor(t *testing.T) (restore func()) {
	var usual syscall.Rlimit
	lowestFree, err := unix.Dup(2)
	if err != nil || unix.Close(lowestFree) != nil || syscall.Getrlimit(syscall.RLIMIT_NOFILE, &usual) != nil {
		t.Fatal("cannot read the limit", err)
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: uint64(lowestFree + 1), Max: usual.Max}); err != nil {
		t.Fatal(err)
	}
	restore = func() { _ = syscall.Setrlimit(syscall.RLIMIT_NOFILE, &usual) }
	t.Cleanup(restore)
	return restore
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// Not parallel, because of the limit and the CPU time.
func TestOutOfDescriptors(t *testing.T) {
	ws := wstest.NewRouter(t)
	ws.Use(wstest.Echo)
	routes := http.NewServeMux()
	routes.Handle("/", ws)
	routes.HandleFunc("/private", func(w http.ResponseWriter, r *http.Request) {
		if r.Context().Err() == nil {
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	tr := newTrial(t)
	tr.listen(router.Listen, &http.Server{Handler: routes})
	last, waiting := tr.Connect(t), tr.Connect(t)
	last.SendBytes([]byte(wstest.Request("/private")))
	restore := leaveOneDescriptor(t)
	tr.serve()

	for range 2 { // the last descriptor is enough for a refusal, and for keeping alive
		if response, err := last.ReadResponse(); err != nil || response.StatusCode != http.StatusUnauthorized {
			t.Fatalf("got %v, %v", response, err)
		}
		last.SendBytes([]byte(wstest.Request("/private")))
	}
	wstest.Until(t, "the server runs out", func() bool { return strings.Contains(tr.record(), "too many open files") })
	const rest = 300 * time.Millisecond
	wstest.Until(t, "the server rests", func() bool {
		before := cpuTime()
		time.Sleep(rest)
		return cpuTime()-before < rest/50
	})
	restore()
	if err := waiting.Upgrade(wstest.Request("/")); err != nil {
		t.Fatal(err)
	}
	waiting.Echo("accepting has resumed")
	waiting.Drop()
}
