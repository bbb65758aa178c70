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

// peerWindow returns the room that a TCP peer last announced, or 0. It announces
// with all that it sends, answers to keep-alive probes too.
func peerWindow(fd int) int {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return 0
	}
	return int(info.Snd_wnd)
}
