//go:build linux && (amd64 || arm64) && !race && !nopoll && !simsockets

package netpoll

import (
	"syscall"
	"unsafe"
)

// The sockets are non-blocking, so reads and writes skip the scheduler. The socket
// calls also skip the file layer that read(2) and write(2) go through.

func read(fd int32, dst []byte) (int, error) {
	n, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, uintptr(fd),
		uintptr(unsafe.Pointer(unsafe.SliceData(dst))), uintptr(len(dst)), 0, 0, 0)
	if errno != 0 {
		return 0, ioError("read", errno)
	}
	return readResult(int(n))
}

func write(fd int32, first, second []byte) (int, error) {
	var n uintptr
	var errno syscall.Errno
	if len(second) == 0 {
		n, _, errno = syscall.RawSyscall6(syscall.SYS_SENDTO, uintptr(fd),
			uintptr(unsafe.Pointer(unsafe.SliceData(first))), uintptr(len(first)), syscall.MSG_NOSIGNAL, 0, 0)
	} else {
		parts := [...]syscall.Iovec{
			{Base: unsafe.SliceData(first), Len: uint64(len(first))},
			{Base: unsafe.SliceData(second), Len: uint64(len(second))},
		}
		message := syscall.Msghdr{Iov: &parts[0], Iovlen: uint64(len(parts))}
		n, _, errno = syscall.RawSyscall(syscall.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&message)), syscall.MSG_NOSIGNAL)
	}
	if errno != 0 {
		return 0, ioError("write", errno)
	}
	return int(n), nil
}
