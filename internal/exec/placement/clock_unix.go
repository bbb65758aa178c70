//go:build linux || darwin || freebsd || openbsd

package placement

import (
	"time"

	"golang.org/x/sys/unix"
)

// ThreadTime returns the processor time of whichever thread runs the caller.
func ThreadTime() time.Duration { return readClock(unix.CLOCK_THREAD_CPUTIME_ID) }

func processTime() time.Duration { return readClock(unix.CLOCK_PROCESS_CPUTIME_ID) }
