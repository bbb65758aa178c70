//go:build amd64 || arm64

package load

import (
	"cmp"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// epoller is the poller that costs as little as a server's own loop.
type epoller struct {
	fd      int
	sockets []*epollSocket
	events  [256]unix.EpollEvent
	ready   int
	buffer  []byte
}

type epollSocket struct {
	poller *epoller
	conn   *conn
	fd     int // -1 once closed
	index  int32
	queued []byte
}

func newPoller() (poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	return &epoller{fd: fd, buffer: make([]byte, 256<<10)}, nil
}

// adopt keeps a copy of the descriptor and closes nc, so that Go's own poller
// is no longer woken for it.
func (p *epoller) adopt(nc net.Conn, c *conn) (socket, error) {
	raw, err := nc.(*net.TCPConn).SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &epollSocket{poller: p, conn: c, index: int32(len(p.sockets))}
	controlErr := raw.Control(func(fd uintptr) { s.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err := cmp.Or(controlErr, err); err != nil {
		return nil, os.NewSyscallError("dup", err)
	}
	if err := s.watch(unix.EPOLL_CTL_ADD, unix.EPOLLIN); err != nil {
		s.close()
		return nil, os.NewSyscallError("epoll_ctl", err)
	}
	nc.Close()
	p.sockets = append(p.sockets, s)
	return s, nil
}

func (p *epoller) wait(timeout time.Duration) {
	p.ready, _ = unix.EpollWait(p.fd, p.events[:], 0)
	if p.ready > 0 || timeout <= 0 {
		return
	}
	// Unlike epoll_wait, ppoll takes a timeout finer than a millisecond. If it
	// is interrupted, the next turn waits again.
	limit := unix.NsecToTimespec(int64(timeout))
	_, _ = unix.Ppoll([]unix.PollFd{{Fd: int32(p.fd), Events: unix.POLLIN}}, &limit, nil)
	p.ready, _ = unix.EpollWait(p.fd, p.events[:], 0)
}

func (p *epoller) dispatch() {
	for _, event := range p.events[:max(p.ready, 0)] {
		s := p.sockets[event.Fd]
		if event.Events&unix.EPOLLOUT != 0 {
			s.flush()
		}
		if event.Events == unix.EPOLLOUT || s.fd < 0 {
			continue
		}
		switch n, errno := transfer(unix.SYS_RECVFROM, s.fd, p.buffer, 0); {
		case errno == unix.EAGAIN || errno == unix.EINTR:
		case errno != 0:
			s.conn.onEnd(errno)
		case n == 0:
			s.conn.onEnd(io.EOF)
		default:
			s.conn.onBytes(p.buffer[:n])
		}
	}
}

func (p *epoller) close() { unix.Close(p.fd) }

func (s *epollSocket) watch(op int, events uint32) error {
	return unix.EpollCtl(s.poller.fd, op, s.fd, &unix.EpollEvent{Events: events, Fd: s.index})
}

func (s *epollSocket) write(p []byte) {
	if len(s.queued) == 0 {
		if p = s.send(p); len(p) > 0 {
			_ = s.watch(unix.EPOLL_CTL_MOD, unix.EPOLLIN|unix.EPOLLOUT) // cannot fail once added
		}
	}
	s.queued = append(s.queued, p...)
}

func (s *epollSocket) flush() {
	if s.queued = s.send(s.queued); len(s.queued) == 0 {
		s.queued = nil
		_ = s.watch(unix.EPOLL_CTL_MOD, unix.EPOLLIN) // cannot fail once added
	}
}

// send returns what is left of p. It leaves a broken socket to the next read.
func (s *epollSocket) send(p []byte) []byte {
	switch n, errno := transfer(unix.SYS_SENDTO, s.fd, p, unix.MSG_NOSIGNAL); errno {
	case 0:
		return p[n:]
	case unix.EAGAIN, unix.EINTR:
		return p
	}
	return nil
}

func (s *epollSocket) close() {
	_ = s.watch(unix.EPOLL_CTL_DEL, 0) // a child being forked may hold a copy
	unix.Close(s.fd)
	s.fd, s.queued = -1, nil
}

// transfer is recvfrom or sendto as a raw system call: the socket never blocks,
// so telling the scheduler would only cost time.
func transfer(call uintptr, fd int, p []byte, flags uintptr) (int, syscall.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), flags, 0, 0)
	return int(n), errno
}

// spreadSources gives each 10,000 connections to 127.0.0.1 a loopback source
// address of their own, as one address runs short of ports.
func spreadSources(d *net.Dialer, address string, index int) {
	group := index / 10_000
	if group == 0 || !strings.HasPrefix(address, "127.0.0.1:") {
		return
	}
	d.LocalAddr = &net.TCPAddr{IP: net.IPv4(127, 0, 0, byte(1+group%250))}
	d.Control = func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_BIND_ADDRESS_NO_PORT, 1) // only a speed-up
		})
	}
}
