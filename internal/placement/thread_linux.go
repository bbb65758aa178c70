package placement

import (
	"bytes"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// canWatch says whether one thread can look at another.
const canWatch = true

// thread is the system's id of one of this process's threads.
type thread int

func currentThread() thread { return thread(unix.Gettid()) }

// time reads the clock that pthread_getcpuclockid(3) names.
func (t thread) time() time.Duration {
	const threadSchedulerClock = 6
	var used unix.Timespec
	_ = unix.ClockGettime(int32(^t<<3|threadSchedulerClock), &used) // without it, the thread seems to sleep
	return time.Duration(used.Nano())
}

// runnable reports whether the thread has a core or waits for one.
func (t thread) runnable() bool {
	stat, _ := os.ReadFile("/proc/self/task/" + strconv.Itoa(int(t)) + "/stat") // without it, its time must tell
	// The state follows the program's name, which is in brackets and may contain some.
	return bytes.HasPrefix(stat[bytes.LastIndexByte(stat, ')')+1:], []byte(" R"))
}

// preemptions counts the times that the system took the core from the calling thread.
func preemptions() int64 {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_THREAD, &usage) // without it, there seem to be none
	return int64(usage.Nivcsw)                     //nolint:unconvert // it has 32 bits on some processors
}
