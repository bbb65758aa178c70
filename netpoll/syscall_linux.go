//go:build !nopoll

package netpoll

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// None of these calls can block, so they skip the scheduler's bookkeeping, which
// would wake its monitor thread after every idle spell.

// epollPoll returns the number of events ready now.
func epollPoll(epoll int, events []unix.EpollEvent) int {
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll),
			uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
		if errno == 0 {
			return int(n)
		}
		if errno != unix.EINTR {
			panic(os.NewSyscallError("epoll_pwait", errno))
		}
	}
}

// signalEvent cannot fail before the counter reaches 2^64.
func signalEvent(eventFD int) {
	one := uint64(1)
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(eventFD), uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
}
