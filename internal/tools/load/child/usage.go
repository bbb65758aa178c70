package child

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"time"
)

// Usage is what a Go process has consumed.
type Usage struct {
	CPU        time.Duration // user and system; 0 where the system does not tell
	Resident   int64         // bytes
	Heap       int64         // bytes in allocated objects
	Allocs     uint64
	Goroutines int
}

// Settle collects garbage and returns free memory to the system, so that what
// remains resident is what the process needs.
func Settle() {
	runtime.GC() // a sync.Pool lets go only in the second collection
	debug.FreeOSMemory()
}

// ReadUsage measures this process. Without /proc, Resident is the memory that
// the Go runtime holds.
func ReadUsage() Usage {
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	resident, err := Resident(os.Getpid())
	if err != nil {
		resident = int64(memory.Sys - memory.HeapReleased)
	}
	return Usage{
		CPU:        cpuTime(),
		Resident:   resident,
		Heap:       int64(memory.HeapAlloc),
		Allocs:     memory.Mallocs,
		Goroutines: runtime.NumGoroutine(),
	}
}

// ReadCPU returns Usage.CPU, without stopping the world as ReadUsage does.
func ReadCPU() time.Duration { return cpuTime() }

// Resident returns the resident bytes of a process on Linux, leaving out mapped
// files such as its own code. Socket buffers are the kernel's and do not count.
func Resident(pid int) (int64, error) {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err != nil {
		return 0, err
	}
	var size, resident, files int64
	_, err = fmt.Sscan(string(statm), &size, &resident, &files)
	return (resident - files) * int64(os.Getpagesize()), err
}
