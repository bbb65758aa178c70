//go:build linux || darwin || freebsd || netbsd || openbsd || dragonfly

package netpoll

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// The socket files ask the kernel about a socket, for the poller and the fallback
// alike. No call in them blocks.

// hangUps reports hangup and broken as a poller would.
func hangUps(fd int) (ready readiness) {
	request := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN | pollHangUp}}
	if _, err := unix.Poll(request, 0); err != nil {
		return 0 // the next sweep asks again
	}
	if request[0].Revents&(pollHangUp|unix.POLLHUP) != 0 {
		ready |= hangup
	}
	if request[0].Revents&pollBroken != 0 {
		ready |= broken
	}
	return ready
}

// writeError returns the error that a write would get.
func writeError(fd int) error {
	_, err := unix.Write(fd, nil)
	return os.NewSyscallError("write", err)
}

// isOrderlyClose reports a write error which means that the peer closed its socket,
// and not that it reset the connection.
func isOrderlyClose(err error) bool { return errors.Is(err, unix.EPIPE) }

func isReset(err error) bool { return errors.Is(err, unix.ECONNRESET) }
