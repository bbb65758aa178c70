package child

import (
	"time"

	"golang.org/x/sys/unix"
)

// ProcessCPU reads the clock that clock_getcpuclockid(3) names: user and system
// time over all threads, in nanoseconds.
func ProcessCPU(pid int) (time.Duration, error) {
	const schedulerClock = 2
	var now unix.Timespec
	err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &now)
	return time.Duration(now.Nano()), err
}
