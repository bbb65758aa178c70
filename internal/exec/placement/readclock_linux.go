package placement

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// readClock makes a raw call, as netpoll does: it cannot block. An ordinary one wakes the
// runtime's monitor thread, which adds a quarter to the cost of a message under light load.
func readClock(clock int32) time.Duration {
	var used unix.Timespec
	_, _, _ = unix.RawSyscall(unix.SYS_CLOCK_GETTIME, uintptr(clock), uintptr(unsafe.Pointer(&used)), 0) // without it, nothing seems to compute
	return time.Duration(used.Nano())
}
