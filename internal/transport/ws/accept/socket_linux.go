//go:build !nopoll && !386 && !s390x

package accept

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// None of the system calls on connections can block, so they skip the scheduler's
// bookkeeping, and the allocations of package unix's socket addresses. The
// architectures left out above reach the socket calls through socketcall(2).

const canPeek = true

// port is a listening socket, from which one goroutine at a time may accept.
type port struct {
	*net.TCPListener
	file    *os.File // a second descriptor, because a listener's own cannot be waited on
	raw     syscall.RawConn
	attempt func(uintptr) bool // p.tryAccept, bound once
	address netip.AddrPort
	streak  int    // accepts since the queue was last empty
	result  socket // of attempt; without a remote address if it failed
}

// listenTCP does without Multipath TCP, which costs every accept a second socket.
func listenTCP(address string) (*port, error) {
	config := net.ListenConfig{KeepAlive: -1, Control: setInheritedOptions}
	config.SetMultipathTCP(false)
	inner, err := config.Listen(context.Background(), "tcp", address)
	if err != nil {
		return nil, err
	}
	p := &port{TCPListener: inner.(*net.TCPListener), address: inner.Addr().(*net.TCPAddr).AddrPort()}
	p.attempt = p.tryAccept
	if p.file, err = p.File(); err == nil {
		p.raw, err = p.file.SyscallConn()
	}
	if err != nil {
		_ = p.Close()
		return nil, err
	}
	return p, nil
}

// setInheritedOptions sets once what package net sets on every connection.
func setInheritedOptions(_, _ string, raw syscall.RawConn) (err error) {
	controlErr := raw.Control(func(fd uintptr) {
		err = errors.Join(
			unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
			unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1),
			unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, 15),
			unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, 15),
			unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPCNT, 9))
	})
	return errors.Join(controlErr, os.NewSyscallError("setsockopt", err))
}

func (p *port) Close() error {
	err := p.TCPListener.Close()
	_ = p.file.Close()
	return err
}

// deferAccept has the kernel keep a connection until it has data, or for a second.
// If it fails, more requests come too late for peek.
func (p *port) deferAccept() {
	_ = p.raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT, 1) })
}

// acceptBare reports false for any failure, which package net then meets and explains.
func (p *port) acceptBare() (socket, bool) {
	err := p.raw.Read(p.attempt)
	return p.result, err == nil && p.result.remote.IsValid()
}

func (p *port) tryAccept(listening uintptr) (done bool) {
	// An accept that finds nothing still makes a socket, so after a lone one, ask first.
	if p.streak == 1 && !isReady(int32(listening), unix.POLLIN) {
		p.streak = 0
		return false
	}
	var name unix.RawSockaddrInet6
	size := uint32(unsafe.Sizeof(name))
	fd, _, errno := unix.RawSyscall6(unix.SYS_ACCEPT4, listening, uintptr(unsafe.Pointer(&name)), uintptr(unsafe.Pointer(&size)),
		unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
	if p.result = (socket{}); errno != 0 {
		p.streak = 0
		return errno != unix.EAGAIN
	}
	p.streak++
	s := &p.result
	s.fd, s.local, s.remote = int32(fd), p.address, addressOf(&name)
	if p.address.Addr().IsUnspecified() {
		_, _, _ = unix.RawSyscall(unix.SYS_GETSOCKNAME, fd, uintptr(unsafe.Pointer(&name)), uintptr(unsafe.Pointer(&size)))
		s.local = addressOf(&name)
	}
	if s.remote.Addr().IsLinkLocalUnicast() || s.local.Addr().IsLinkLocalUnicast() { // package net names the zone
		*s = socketOf(s.netConn())
	}
	return true
}

func addressOf(name *unix.RawSockaddrInet6) netip.AddrPort {
	address := netip.AddrFrom16(name.Addr)
	if name.Family == unix.AF_INET {
		address = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(name)).Addr)
	}
	return netip.AddrPortFrom(address, binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&name.Port))[:]))
}

// socketOf keeps conn's descriptor, which is safe while nobody else has conn.
func socketOf(conn net.Conn) socket {
	local, _ := conn.LocalAddr().(*net.TCPAddr)
	remote, _ := conn.RemoteAddr().(*net.TCPAddr)
	descriptor := int32(-1)
	if raw, err := conn.(syscall.Conn).SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { descriptor = int32(fd) })
	}
	s := socket{conn: conn, local: local.AddrPort(), remote: remote.AddrPort()}
	s.fd = descriptor
	return s
}

// peek returns what has arrived, and leaves it in the kernel.
func (s *socket) peek(dst []byte) []byte { return dst[:s.receive(dst, unix.MSG_PEEK)] }

var neverWritten [bufferSize]byte

// discard drops bytes that peek has seen.
func (s *socket) discard(size int) { s.receive(neverWritten[:size], unix.MSG_TRUNC) }

func (s *socket) receive(dst []byte, flags uintptr) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst)), flags, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

// hungUp reports that the client is known to send no more.
func (s *socket) hungUp() bool { return isReady(s.fd, unix.POLLRDHUP) }

func isReady(fd int32, events int16) bool {
	ask := unix.PollFd{Fd: fd, Events: events}
	var noWait unix.Timespec
	_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&ask)), 1, uintptr(unsafe.Pointer(&noWait)), 0, 0, 0)
	return ask.Revents != 0
}
