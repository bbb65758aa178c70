package placement

import "golang.org/x/sys/unix"

// preemptions counts the times that the system took the core from the calling thread.
func preemptions() int64 {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_THREAD, &usage) // without it, there seem to be none
	return int64(usage.Nivcsw)                     //nolint:unconvert // it has 32 bits on some processors
}
