//go:build linux && !nopoll && !simsockets

package netpoll

import (
	"os"

	"golang.org/x/sys/unix"
)

func epollControl(epoll, op int, fd int32, mask uint32, slot int32) error {
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(epoll, op, int(fd), &unix.EpollEvent{Events: mask, Fd: slot}))
}

// poll returns false to be called again when the epoll descriptor gets an event.
func (p *poller) poll(uintptr) (done bool) {
	p.count = epollPoll(p.fd, p.raw[:])
	return p.count > 0 || !p.maySleep()
}
