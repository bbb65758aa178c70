//go:build darwin || freebsd || openbsd

package placement

import (
	"time"

	"golang.org/x/sys/unix"
)

func readClock(clock int32) time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(clock, &used) // without it, nothing seems to compute
	return time.Duration(used.Nano())
}
