//go:build !linux

package placement

// preemptions has no counter for a thread here.
func preemptions() int64 { return 0 }
