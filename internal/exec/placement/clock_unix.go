//go:build linux || darwin || freebsd || openbsd

package placement

import (
	"time"

	"golang.org/x/sys/unix"
)

// ThreadTime returns the processor time of whichever thread runs the caller.
func ThreadTime() time.Duration { return readClock(unix.CLOCK_THREAD_CPUTIME_ID) }

func processTime() time.Duration { return readClock(unix.CLOCK_PROCESS_CPUTIME_ID) }

func readClock(clock int32) time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(clock, &used) // without it, nothing seems to compute
	return time.Duration(used.Nano())
}
