package netpoll

import (
	"math"
	"time"

	"golang.org/x/sys/unix"
)

func setAckTimeout(fd int, limit time.Duration) error {
	return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(min(limit.Milliseconds(), math.MaxInt32)))
}
