package kqueue

import (
	"errors"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// The values of sys/event.h.
const (
	EVFILT_READ  = -1
	EVFILT_WRITE = -2

	EV_ADD    = 0x1
	EV_DELETE = 0x2
	EV_CLEAR  = 0x20
	EV_EOF    = 0x8000
)

// The rest of package unix that the poller uses.
const (
	EINTR     = unix.EINTR
	ETIMEDOUT = unix.ETIMEDOUT
)

var (
	CloseOnExec = unix.CloseOnExec
	Pipe        = unix.Pipe
	Read        = unix.Read
	SetNonblock = unix.SetNonblock
	Write       = unix.Write
)

type Timespec = unix.Timespec

// Kevent_t is a change or an event.
type Kevent_t struct {
	Ident  uint64
	Filter int16
	Flags  uint16
	Fflags uint32
}

// SetKevent fills in a change.
func SetKevent(k *Kevent_t, fd, filter, flags int) {
	*k = Kevent_t{Ident: uint64(fd), Filter: int16(filter), Flags: uint16(flags)}
}

// queue has an epoll set for each filter. The read set is its descriptor.
type queue struct {
	reads, writes int
	waits         atomic.Int64
}

var queues sync.Map // *queue by descriptor

// Kqueue returns a new queue.
func Kqueue() (int, error) {
	reads, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return -1, err
	}
	writes, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return -1, errors.Join(err, unix.Close(reads))
	}
	queues.Store(reads, &queue{reads: reads, writes: writes})
	return reads, nil
}

// Close closes a queue or any other descriptor.
func Close(fd int) error {
	if q, ok := queues.LoadAndDelete(fd); ok {
		_ = unix.Close(q.(*queue).writes)
	}
	return unix.Close(fd)
}

// Kevent applies changes, and then waits for events if there is room for any. The
// timeout must be nil or zero.
func Kevent(kq int, changes, events []Kevent_t, timeout *Timespec) (int, error) {
	found, ok := queues.Load(kq)
	if !ok {
		return -1, unix.EBADF
	}
	q := found.(*queue)
	for _, change := range changes {
		if err := q.apply(change); err != nil {
			return -1, err
		}
	}
	if len(events) == 0 {
		return 0, nil
	}
	switch q.waits.Add(1) % 16 {
	case 3:
		return -1, EINTR
	case 7:
		return -1, ETIMEDOUT
	}
	for {
		count := collect(q.writes, EVFILT_WRITE, events[:len(events)/2])
		if count += collect(q.reads, EVFILT_READ, events[count:]); count > 0 || timeout != nil {
			return count, nil
		}
		sets := []unix.PollFd{{Fd: int32(q.reads), Events: unix.POLLIN}, {Fd: int32(q.writes), Events: unix.POLLIN}}
		if _, err := unix.Poll(sets, -1); err != nil {
			return -1, err
		}
	}
}

func (q *queue) apply(change Kevent_t) error {
	fd := int(change.Ident)
	set, filter := q.reads, unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLRDHUP, Fd: int32(fd), Pad: inode(fd)}
	if change.Filter == EVFILT_WRITE {
		set, filter.Events = q.writes, unix.EPOLLOUT
	}
	if change.Flags&EV_DELETE != 0 {
		return unix.EpollCtl(set, unix.EPOLL_CTL_DEL, fd, nil)
	}
	if change.Flags&EV_CLEAR != 0 {
		filter.Events |= unix.EPOLLET
	}
	if err := unix.EpollCtl(set, unix.EPOLL_CTL_ADD, fd, &filter); !errors.Is(err, unix.EEXIST) {
		return err
	}
	return nil
}

func collect(set int, filter int16, events []Kevent_t) (count int) {
	ready := make([]unix.EpollEvent, min(len(events), 32))
	n, _ := unix.EpollWait(set, ready, 0)
	for _, r := range ready[:max(n, 0)] {
		// Epoll remembers a closed descriptor while a starting child process has a copy.
		if r.Pad != inode(int(r.Fd)) {
			continue
		}
		event := Kevent_t{Ident: uint64(r.Fd), Filter: filter}
		if r.Events&(unix.EPOLLRDHUP|unix.EPOLLHUP|unix.EPOLLERR) != 0 {
			event.Flags = EV_EOF
		}
		if r.Events&unix.EPOLLERR != 0 {
			event.Fflags = uint32(unix.ECONNRESET)
		}
		events[count] = event
		count++
	}
	return count
}

func inode(fd int) int32 {
	var stat unix.Stat_t
	_ = unix.Fstat(fd, &stat) // 0 for a closed descriptor
	return int32(stat.Ino)
}
