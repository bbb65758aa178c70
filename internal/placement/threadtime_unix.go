//go:build linux || darwin || freebsd || openbsd

package placement

import (
	"time"

	"golang.org/x/sys/unix"
)

// threadTime returns the processor time of the calling thread.
func threadTime() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &used) // without it, handlers seem to wait
	return time.Duration(used.Nano())
}
