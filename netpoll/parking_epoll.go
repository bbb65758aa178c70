//go:build linux && !nopoll

package netpoll

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// parking is an eventfd in the runtime's poller. A goroutine that signals it and
// waits for it makes the runtime poll the network, which runtime.Gosched does not.
type parking struct {
	file      *os.File
	waiter    syscall.RawConn
	attempt   func(uintptr) bool // p.signalOnce, bound once
	signalled bool
}

func (p *parking) open() error {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return os.NewSyscallError("eventfd", err)
	}
	p.file, p.attempt = os.NewFile(uintptr(fd), "parking"), p.signalOnce
	p.waiter, err = p.file.SyscallConn()
	return err
}

// park returns when the runtime has readied the goroutines whose sockets have input.
func (p *parking) park() {
	p.signalled = false
	if err := p.waiter.Read(p.attempt); err != nil {
		panic("netpoll: waiting for the runtime's poller: " + err.Error())
	}
}

func (p *parking) signalOnce(fd uintptr) (done bool) {
	if p.signalled {
		return true
	}
	p.signalled = true
	signalEvent(int(fd))
	return false
}

func (p *parking) close() { _ = p.file.Close() }
