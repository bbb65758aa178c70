package tests

// These servers run in a child process, under a limit that the kernel enforces.

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

const childVariable = "POLLMUX_TEST_CHILD"

type child struct {
	*wstest.Server
	pid int
	log logBook
}

// serveLimited runs the calling test again in a child process. There it serves an
// echo router until the parent's test ends, and returns nil.
func serveLimited(t *testing.T, resource int, limit uint64) *child {
	if os.Getenv(childVariable) != "" {
		if err := syscall.Setrlimit(resource, &syscall.Rlimit{Cur: limit, Max: limit}); err != nil {
			t.Fatal(err)
		}
		ws := router.New(router.WithWorkers(2), router.WithCompression())
		ws.Use(wstest.Echo)
		s := wstest.Serve(t, wstest.WS, ws)
		fmt.Println("listening on", s.Addr)
		_, _ = io.Copy(io.Discard, os.Stdin)
		return nil
	}

	t.Parallel()
	c := &child{Server: &wstest.Server{Transport: wstest.WS}}
	cmd := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), childVariable+"=1", "GOMAXPROCS=2", "GORACE=atexit_sleep_ms=0")
	cmd.Stdout, cmd.Stderr = &c.log, &c.log
	stdin, err := cmd.StdinPipe()
	if err := errors.Join(err, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := errors.Join(stdin.Close(), cmd.Wait()); err != nil || t.Failed() {
			t.Errorf("the server ended with %v and wrote:\n%.5000s", err, c.log.String())
		}
	})
	wstest.Until(t, "the child listens", func() bool {
		_, rest, _ := strings.Cut(c.log.String(), "listening on ")
		var whole bool
		c.Addr, _, whole = strings.Cut(rest, "\n")
		return whole
	})
	c.pid = cmd.Process.Pid
	return c
}

// cpuTicks returns the child's user and system time, in hundredths of a second.
func (c *child) cpuTicks(t *testing.T) int {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", c.pid))
	if err != nil {
		t.Fatal(err)
	}
	_, afterName, _ := strings.Cut(string(stat), ") ")
	var user, system int
	if _, err := fmt.Sscan(strings.Join(strings.Fields(afterName)[11:13], " "), &user, &system); err != nil {
		t.Fatal(err)
	}
	return user + system
}

func TestOutOfDescriptors(t *testing.T) {
	server := serveLimited(t, syscall.RLIMIT_NOFILE, 64)
	if server == nil {
		return
	}
	first, hold := server.Dial(t), newBarrier(t)
	var clients sync.WaitGroup
	defer clients.Wait()
	defer hold.open()
	for range 100 {
		c := server.Connect(t)
		clients.Go(func() {
			defer c.Drop()
			err := c.Upgrade(wstest.Request("/"))
			hold.wait()
			if err := errors.Join(err, c.Write(wstest.Bytes(text("hello"))), c.Match(text("hello"))); err != nil {
				t.Error(err)
			}
		})
	}
	wstest.Until(t, "the server runs out", func() bool { return strings.Contains(server.log.String(), "too many open files") })
	wstest.Until(t, "the server rests", func() bool {
		before := server.cpuTicks(t)
		time.Sleep(roomy / 2)
		return server.cpuTicks(t) == before
	})
	first.Echo("an open connection works")
	hold.open()
	clients.Wait()
	if lines := strings.Count(server.log.String(), "\n"); lines > 100 {
		t.Errorf("the log has %d lines", lines)
	}
}

// Believing the headers would take 1 GiB, and so would inflating the messages.
func TestInputPastTheLimitIsRefusedUnderAMemoryCap(t *testing.T) {
	if need.UnderRace() {
		t.Skip("the race detector needs more memory than the cap")
	}
	server := serveLimited(t, syscall.RLIMIT_DATA, 256<<20)
	if server == nil {
		return
	}
	for _, c := range server.DialMany(t, 1024) {
		c.SendBytes(append(wstest.Header(fin|opBinary, 1<<20), "within the limit, but never sent"...))
	}
	megabyte := wstest.Compressed(opText, filler(1<<20)).Payload
	for _, stream := range [][]byte{
		wstest.Header(fin|opBinary, 1<<40),
		wstest.Bytes(piece(fin|rsv1|opText, strings.Repeat(megabyte+"\x00\x00\xff\xff", 63)+megabyte)),
		wstest.Bytes(piece(fin|rsv1|opText, strings.Repeat(megabyte+"\x00\x00\xff\xff", 1023)+megabyte)),
		wstest.Bytes(append([]frame{piece(opText, "")}, repeated(piece(0, filler(1<<10)), 2<<10)...)...),
	} {
		for _, c := range server.DialMany(t, 5, wstest.OfferDeflate) {
			c.SendBytes(stream)
			c.ExpectClose(1009)
		}
	}
	server.Dial(t).Echo("still alive")
}
