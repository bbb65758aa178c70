//go:build linux && !nopoll

package netpoll

import (
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

const wakeSlot = -1

// poller is a level-triggered epoll set. It sleeps by parking its descriptor in
// the runtime's poller, so that no thread blocks. Only the loop calls wait.
type poller struct {
	fd       int
	wakeFD   int // an edge-triggered eventfd, which therefore needs no reading
	file     *os.File
	waiter   syscall.RawConn
	attempt  func(uintptr) bool // p.poll, bound once
	maySleep func() bool
	parking  parking

	count  int
	raw    [eventsPerTurn]unix.EpollEvent
	events [eventsPerTurn]event
}

func newPoller(maySleep func() bool) (*poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	wakeFD, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		_ = unix.Close(fd)
		return nil, os.NewSyscallError("eventfd", err)
	}
	p := &poller{fd: fd, wakeFD: wakeFD, maySleep: maySleep}
	p.attempt = p.poll
	setUpErr := errors.Join(
		unix.SetNonblock(fd, true), // makes NewFile register it with the runtime
		epollControl(fd, unix.EPOLL_CTL_ADD, int32(wakeFD), unix.EPOLLIN|unix.EPOLLET, wakeSlot))
	p.file = os.NewFile(uintptr(fd), "epoll")
	p.waiter, err = p.file.SyscallConn()
	if err := errors.Join(setUpErr, err, p.parking.open()); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *poller) add(fd, slot int32) error {
	return epollControl(p.fd, unix.EPOLL_CTL_ADD, fd, unix.EPOLLIN, slot)
}

func (p *poller) modify(fd, slot int32, _, want readiness) error {
	var mask uint32
	if want&readable != 0 {
		mask |= unix.EPOLLIN
	}
	if want&writable != 0 {
		mask |= unix.EPOLLOUT
	}
	if want&hangup != 0 {
		mask |= unix.EPOLLRDHUP
	}
	if want&(readable|writable) == 0 {
		mask |= unix.EPOLLET // EPOLLHUP cannot be masked, and a paused connection must hear of it only once
	}
	return epollControl(p.fd, unix.EPOLL_CTL_MOD, fd, mask, slot)
}

// remove is needed although fd is about to close: a child process that is being
// started may hold the socket open, and with it the registration.
func (p *poller) remove(fd int32) { _ = epollControl(p.fd, unix.EPOLL_CTL_DEL, fd, 0, 0) }

// wait returns the next events, valid until the next call.
func (p *poller) wait() []event {
	if err := p.waiter.Read(p.attempt); err != nil {
		panic("netpoll: waiting for epoll: " + err.Error())
	}
	events := p.events[:0]
	for i := range p.count {
		raw := &p.raw[i]
		if raw.Fd == wakeSlot {
			continue
		}
		var ready readiness
		if raw.Events&unix.EPOLLIN != 0 {
			ready |= readable
		}
		if raw.Events&unix.EPOLLOUT != 0 {
			ready |= writable
		}
		if raw.Events&unix.EPOLLRDHUP != 0 {
			ready |= hangup
		}
		if raw.Events&(unix.EPOLLERR|unix.EPOLLHUP) != 0 {
			ready |= broken
		}
		events = append(events, event{slot: raw.Fd, ready: ready})
	}
	return events
}

func (p *poller) park() { p.parking.park() }
func (p *poller) wake() { signalEvent(p.wakeFD) }

func (p *poller) close() {
	_ = p.file.Close()
	_ = unix.Close(p.wakeFD)
	p.parking.close()
}
