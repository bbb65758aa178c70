package netpoll

import "golang.org/x/sys/unix"

// Darwin reports POLLHUP for a half-close too.
const (
	pollHangUp = unix.POLLHUP
	pollBroken = unix.POLLERR
)

func readSendQueue(fd int) sendQueue {
	size, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_NWRITE)
	if err != nil {
		return sendQueue{}
	}
	return guessSendQueue(size)
}

func peerWindow(int) int { return 0 }
