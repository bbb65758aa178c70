//go:build (darwin || freebsd || netbsd || openbsd || dragonfly) && !nopoll

package netpoll

import (
	"errors"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// poller is a level-triggered kqueue. It sleeps in kevent, and is woken through a
// pipe because not every BSD has EVFILT_USER. modify and wake may be called from
// any goroutine, the rest only by the loop.
type poller struct {
	fd       int
	pipe     [2]int
	maySleep func() bool
	slots    map[int32]int32 // by descriptor: the type of udata differs by system
	raw      [eventsPerTurn]unix.Kevent_t
	events   [eventsPerTurn]event
}

func newPoller(maySleep func() bool) (*poller, error) {
	p := &poller{maySleep: maySleep, slots: map[int32]int32{}}
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	var err error
	p.fd, err = unix.Kqueue()
	if err != nil {
		return nil, os.NewSyscallError("kqueue", err)
	}
	if err := unix.Pipe(p.pipe[:]); err != nil {
		_ = unix.Close(p.fd)
		return nil, os.NewSyscallError("pipe", err)
	}
	for _, fd := range [...]int{p.fd, p.pipe[0], p.pipe[1]} {
		unix.CloseOnExec(fd)
	}
	err = errors.Join(unix.SetNonblock(p.pipe[0], true), unix.SetNonblock(p.pipe[1], true),
		p.change(int32(p.pipe[0]), unix.EVFILT_READ, unix.EV_ADD))
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

// change passes no event list, so kevent returns at once with the change's error.
// A change is applied even if the call is interrupted.
func (p *poller) change(fd int32, filter, flags int) error {
	var change [1]unix.Kevent_t
	unix.SetKevent(&change[0], int(fd), filter, flags)
	if _, err := unix.Kevent(p.fd, change[:], nil, nil); !interrupted(err) {
		return os.NewSyscallError("kevent", err)
	}
	return nil
}

// interrupted includes ETIMEDOUT, which Darwin returns now and then although no
// manual lists it (golang/go#59679).
func interrupted(err error) bool { return errors.Is(err, unix.EINTR) || errors.Is(err, unix.ETIMEDOUT) }

func (p *poller) add(fd, slot int32) error {
	p.slots[fd] = slot
	return p.change(fd, unix.EVFILT_READ, unix.EV_ADD)
}

// modify keeps a read filter on a paused connection, because EV_EOF comes only
// through a filter. It is edge-triggered then, so unread input is not reported
// over and over. Adding a filter again does not change that flag.
func (p *poller) modify(fd, _ int32, had, want readiness) (err error) {
	if (had^want)&readable != 0 {
		flags := unix.EV_ADD
		if want&readable == 0 {
			flags |= unix.EV_CLEAR
		}
		err = errors.Join(p.change(fd, unix.EVFILT_READ, unix.EV_DELETE), p.change(fd, unix.EVFILT_READ, flags))
	}
	if (had^want)&writable != 0 && err == nil {
		flags := unix.EV_ADD
		if want&writable == 0 {
			flags = unix.EV_DELETE
		}
		err = p.change(fd, unix.EVFILT_WRITE, flags)
	}
	return err
}

// remove leaves the filters: closing the descriptor deletes them.
func (p *poller) remove(fd int32) { delete(p.slots, fd) }

// park need not poll the network: kevent is an ordinary system call, during which
// the runtime can use the core.
func (*poller) park() { runtime.Gosched() }

// wait returns the next events, valid until the next call.
func (p *poller) wait() []event {
	count := p.poll(&unix.Timespec{})
	if count == 0 && p.maySleep() {
		count = p.poll(nil)
	}
	events := p.events[:0]
	for i := range count {
		raw := &p.raw[i]
		if int(raw.Ident) == p.pipe[0] {
			var wakeUps [64]byte
			_, _ = unix.Read(p.pipe[0], wakeUps[:])
			continue
		}
		if slot, known := p.slots[int32(raw.Ident)]; known {
			events = append(events, event{slot: slot, ready: readinessOf(raw)})
		}
	}
	return events
}

func readinessOf(raw *unix.Kevent_t) readiness {
	switch {
	case raw.Filter == unix.EVFILT_WRITE:
		return writable // if the socket is broken, the write says so
	case raw.Flags&unix.EV_EOF == 0:
		return readable
	case raw.Fflags == 0: // the socket's error
		return readable | hangup
	}
	return readable | hangup | broken
}

func (p *poller) poll(timeout *unix.Timespec) int {
	for {
		count, err := unix.Kevent(p.fd, nil, p.raw[:], timeout)
		if err == nil {
			return count
		}
		if !interrupted(err) {
			panic(os.NewSyscallError("kevent", err))
		}
	}
}

// wake ignores a full pipe, which already holds a wake-up.
func (p *poller) wake() { _, _ = unix.Write(p.pipe[1], []byte{0}) }

func (p *poller) close() {
	for _, fd := range [...]int{p.fd, p.pipe[0], p.pipe[1]} {
		_ = unix.Close(fd)
	}
}
