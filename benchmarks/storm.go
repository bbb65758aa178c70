//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// stormWindow is the handshakes in progress. It fits the shortest accept queue
	// among the servers, Bun's 512; beyond that the kernel drops connections for a second.
	stormWindow = 500
	// stormPerStayer is how many clients reconnect for each that stays.
	stormPerStayer = 15
)

// measureStorm keeps the plan running on the clients that stay, for as long as
// the others take to connect.
func measureStorm(t *trial) figures {
	stayers := t.dial(t.conns)
	t.run(stayers, t.duration/5)
	if t.err != nil {
		return nil
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2)) // so that the stayers never wait for the storm's goroutine

	var (
		s       storm
		took    time.Duration
		failure error
	)
	ctx, over := context.WithCancel(t.ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer over()
		runtime.LockOSThread() // the thread ends with the goroutine, and its priority with it
		start := time.Now()
		if failure = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), 19); failure == nil {
			failure = s.connect(ctx, t.server.Addr, stormPerStayer*t.conns)
		}
		took = time.Since(start)
	}()
	plan := t.plan
	plan.Duration = time.Minute
	result := t.runUntil(ctx, stayers, plan)
	over()
	<-done
	t.cleanups = append(t.cleanups, s.close)
	if errors.Is(failure, context.Canceled) {
		t.failf("the clients were not back in %v: the load's core must be idle", plan.Duration)
	} else if failure != nil {
		t.failf("reconnecting: %w", failure)
	}
	return figures{stayersP99: latency(result, 99), p50: latency(result, 50), untilBack: per(took, time.Millisecond)}
}

// storm opens connections with blocking system calls. Package load's dialer costs
// more than a server's handshake, so no queue would ever build up behind it.
type storm struct{ sockets []int }

func (s *storm) connect(ctx context.Context, addr string, clients int) error {
	to, err := netip.ParseAddrPort(addr)
	if err != nil {
		return err
	}
	request := []byte("GET /ws HTTP/1.1\r\nHost: " + addr + "\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: cG9sbG11eCBzdG9ybSAwMQ==\r\n\r\n")
	for i := 0; i < clients+stormWindow && err == nil; i++ {
		if i >= stormWindow {
			err = awaitUpgrade(s.sockets[i-stormWindow])
		}
		if i < clients && err == nil {
			err = s.open(to, request)
		}
		if err == nil {
			err = ctx.Err()
		}
	}
	return err
}

func (s *storm) open(to netip.AddrPort, request []byte) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	s.sockets = append(s.sockets, fd)
	if err := unix.Connect(fd, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}); err != nil {
		return os.NewSyscallError("connect", err)
	}
	_, err = unix.Write(fd, request)
	return os.NewSyscallError("write", err)
}

func awaitUpgrade(fd int) error {
	response, err := awaitAnswer(fd)
	if err == nil && !strings.HasPrefix(response, "HTTP/1.1 101 ") {
		return fmt.Errorf("the server answered %q", response)
	}
	return err
}

// awaitAnswer returns the next bytes that arrive.
func awaitAnswer(fd int) (string, error) {
	const timeout = 10 * time.Second
	var answer [512]byte
	for deadline := time.Now().Add(timeout); time.Now().Before(deadline); {
		n, _, err := unix.Recvfrom(fd, answer[:], unix.MSG_DONTWAIT)
		if err != unix.EAGAIN {
			return string(answer[:max(n, 0)]), os.NewSyscallError("recvfrom", err)
		}
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 100) // the next read tells
	}
	return "", fmt.Errorf("a connection got no answer in %v", timeout)
}

func (s *storm) close() {
	for _, fd := range s.sockets {
		unix.Close(fd)
	}
}
