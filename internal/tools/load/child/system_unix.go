//go:build unix

package child

import (
	"os"
	"syscall"
	"time"
)

func cpuTime() time.Duration {
	var usage syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &usage) != nil {
		return 0
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// standardInput is read through the runtime's poller. A blocking read would keep
// its processor from the server under test, for up to 20 ms after each question.
func standardInput() *os.File {
	_ = syscall.SetNonblock(syscall.Stdin, true) // otherwise it still works, by blocking
	return os.NewFile(uintptr(syscall.Stdin), "stdin")
}
