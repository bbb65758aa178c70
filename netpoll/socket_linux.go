package netpoll

import "golang.org/x/sys/unix"

const (
	pollHangUp = unix.POLLRDHUP
	pollBroken = unix.POLLERR | unix.POLLHUP
)

// readSendQueue counts, for a Unix socket, the memory of what the peer has not read.
func readSendQueue(fd int) sendQueue {
	size, err := unix.IoctlGetUint32(fd, unix.SIOCOUTQ)
	if err != nil || size == 0 {
		return sendQueue{}
	}
	unsent, err := unix.IoctlGetUint32(fd, unix.SIOCOUTQNSD)
	if err != nil {
		return guessSendQueue(int(size)) // not TCP
	}
	return sendQueue{int(size), int(unsent)}
}
