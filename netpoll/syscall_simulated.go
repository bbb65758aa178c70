//go:build linux && simsockets && !nopoll

package netpoll

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/pollmux/pollmux/internal/tools/simsocket"
)

// These take the place of the system calls for benchmarks/million.

func duplicate(socket syscall.Conn) (int32, error) {
	if fd, simulated := simsocket.Duplicate(socket); simulated {
		return fd, nil
	}
	return duplicateDescriptor(socket)
}

func read(fd int32, dst []byte) (int, error) {
	n, err := simsocket.Read(fd, dst)
	if err != nil {
		return 0, ioError("read", err)
	}
	return readResult(n)
}

func write(fd int32, first, second []byte) (int, error) {
	n, err := simsocket.Write(fd, append(first[:len(first):len(first)], second...))
	if err != nil {
		return 0, ioError("write", err)
	}
	return n, nil
}

func closeWrite(fd int32)      { simsocket.CloseWrite(fd) }
func closeDescriptor(fd int32) { simsocket.Close(fd) }

func epollControl(epoll, op int, fd int32, mask uint32, slot int32) error {
	return os.NewSyscallError("epoll_ctl", simsocket.EpollControl(epoll, op, fd, unix.EpollEvent{Events: mask, Fd: slot}))
}

func (p *poller) poll(uintptr) (done bool) {
	p.count = simsocket.EpollPoll(p.fd, p.raw[:], epollPoll(p.fd, p.raw[:]))
	if done = p.count > 0 || !p.maySleep(); !done {
		simsocket.Sleep(p.fd)
	}
	return done
}
