//go:build (linux || darwin || freebsd || netbsd || openbsd || dragonfly) && !nopoll

package netpoll

import (
	"errors"
	"io"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// Native reports whether this build has a kernel poller. Without one, every
// connection is on the fallback.
const Native = true

// eventsPerTurn is the most that a worker takes from a kernel poller at once.
const eventsPerTurn = 256

// duplicateDescriptor returns a second descriptor for the socket, non-blocking like the first.
func duplicateDescriptor(socket syscall.Conn) (int32, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	var fd int
	controlErr := raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	return int32(fd), errors.Join(controlErr, os.NewSyscallError("fcntl", err))
}

// ioError counts an interrupted call as one that would block: the poller is
// level-triggered, so it reports the socket again.
func ioError(call string, err error) error {
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EINTR) {
		return errWouldBlock
	}
	return os.NewSyscallError(call, err)
}

func readResult(n int) (int, error) {
	if n == 0 {
		return 0, io.EOF
	}
	return n, nil
}
