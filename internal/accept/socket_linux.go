//go:build !nopoll

package accept

import (
	"context"
	"errors"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const canPeek = true

// listenTCP sets package net's default keep-alive once, for connections to
// inherit. It does without Multipath TCP, which costs every accept a second socket.
func listenTCP(address string) (*net.TCPListener, error) {
	config := net.ListenConfig{KeepAlive: -1, Control: func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) {
			err = errors.Join(
				unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, 15),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, 15),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPCNT, 9),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NODELAY, 1))
		})
		return errors.Join(controlErr, os.NewSyscallError("setsockopt", err))
	}}
	config.SetMultipathTCP(false)
	inner, err := config.Listen(context.Background(), "tcp", address)
	if err != nil {
		return nil, err
	}
	return inner.(*net.TCPListener), nil
}

// deferAccept has the kernel keep a connection until it has data, or for a second.
// Without it, more requests come too late for peek.
func deferAccept(l *net.TCPListener) {
	control(l, func(fd int) { _ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT, 1) })
}

func peek(conn *net.TCPConn, dst []byte) (n int) {
	control(conn, func(fd int) { n = receive(fd, dst, unix.MSG_PEEK) })
	return n
}

var nowhere [bufferSize]byte

// discard drops bytes that peek has seen.
func discard(conn *net.TCPConn, size int) {
	control(conn, func(fd int) { receive(fd, nowhere[:size], unix.MSG_TRUNC) })
}

// hungUp reports that the client will send no more.
func hungUp(conn *net.TCPConn) bool {
	ask := []unix.PollFd{{Events: unix.POLLRDHUP}}
	control(conn, func(fd int) {
		ask[0].Fd = int32(fd)
		_, _ = unix.Poll(ask, 0) // no answer is no hang-up
	})
	return ask[0].Revents != 0
}

func receive(fd int, dst []byte, flags int) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst)), uintptr(flags), 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

// control does nothing if the socket is closed.
func control(socket syscall.Conn, call func(fd int)) {
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { call(int(fd)) })
	}
}
