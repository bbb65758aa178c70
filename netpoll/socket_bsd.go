//go:build freebsd || netbsd || openbsd || dragonfly

package netpoll

import (
	"runtime"

	"golang.org/x/sys/unix"
)

const (
	pollHangUp = unix.POLLHUP
	pollBroken = unix.POLLERR
)

// fionwrite is FIONWRITE of sys/filio.h, which package unix lacks, or 0 on a
// system without it.
var fionwrite = map[string]uint{"freebsd": 0x40046677, "netbsd": 0x40046679}[runtime.GOOS]

func readSendQueue(fd int) sendQueue {
	if fionwrite == 0 {
		return sendQueue{}
	}
	size, err := unix.IoctlGetInt(fd, fionwrite)
	if err != nil {
		return sendQueue{}
	}
	return guessSendQueue(size)
}

func peerWindow(int) int { return 0 }
