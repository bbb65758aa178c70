//go:build linux

package servers

import (
	"encoding/binary"
	"net/http"
	"os"
	"syscall"
	"unsafe"

	"github.com/gobwas/ws"
	"golang.org/x/sys/unix"
)

// floor is the least that an echo server in Go can do: per ready socket one raw
// read, unmasking, and one raw write. It checks nothing and trusts its client.
type floor struct {
	epoll   int
	in, out []byte
	partial map[int32][]byte // the start of a frame, by descriptor
}

func startFloor(spec Spec) (string, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return "", err
	}
	if err := unix.SetNonblock(epoll, true); err != nil {
		return "", err
	}
	// Parked in Go's own poller, the loop blocks no thread while it waits.
	parked, err := os.NewFile(uintptr(epoll), "epoll").SyscallConn()
	if err != nil {
		return "", err
	}
	f := &floor{epoll: epoll, in: make([]byte, 256<<10), partial: map[int32][]byte{}}
	go func() { panic(parked.Read(f.serveReady)) }()
	return serveHTTP(spec, netListen, f)
}

func (f *floor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	conn, _, _, err := ws.UpgradeHTTP(r, w)
	if err != nil {
		return
	}
	defer conn.Close()
	raw, err := conn.(syscall.Conn).SyscallConn()
	if err != nil {
		return
	}
	// On any failure the connection just closes, and the client reports that.
	_ = raw.Control(func(original uintptr) {
		fd, err := unix.Dup(int(original))
		if err == nil && unix.EpollCtl(f.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)}) != nil {
			unix.Close(fd)
		}
	})
}

// serveReady returns false, to be parked and called again, once nothing is ready.
func (f *floor) serveReady(uintptr) bool {
	var events [256]unix.EpollEvent
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(f.epoll), uintptr(unsafe.Pointer(&events)), uintptr(len(events)), 0, 0, 0)
		if errno != 0 {
			continue
		}
		if n == 0 {
			return false
		}
		for _, event := range events[:n] {
			if !f.echo(event.Fd) {
				delete(f.partial, event.Fd)
				unix.Close(int(event.Fd))
			}
		}
	}
}

// echo reports whether the connection is still good.
func (f *floor) echo(fd int32) bool {
	kept := copy(f.in, f.partial[fd])
	n, errno := transfer(unix.SYS_RECVFROM, fd, f.in[kept:])
	if n <= 0 {
		return errno == unix.EAGAIN
	}
	f.out = f.out[:0]
	if rest := f.reflect(f.in[:kept+n]); len(rest) > 0 || kept > 0 {
		f.partial[fd] = append(f.partial[fd][:0], rest...)
	}
	for out := f.out; len(out) > 0; {
		if n, errno = transfer(unix.SYS_SENDTO, fd, out); errno == 0 {
			out = out[n:]
		} else if errno != unix.EAGAIN {
			return false
		}
	}
	return true
}

// reflect appends each whole frame of in to f.out, unmasked, and returns the rest.
func (f *floor) reflect(in []byte) []byte {
	const keyLen, shortestFrame = 4, 6
	for len(in) >= shortestFrame {
		header, size := 2, int(in[1]&0x7f)
		if size == 126 {
			header, size = 4, int(binary.BigEndian.Uint16(in[2:]))
		}
		end := header + keyLen + size
		if size == 127 && header == 2 || len(in) < end { // frames of 64 KiB and up are not served
			break
		}
		payload := in[header+keyLen : end]
		ws.Cipher(payload, [keyLen]byte(in[header:]), 0)
		in[1] &= 0x7f
		f.out = append(append(f.out, in[:header]...), payload...)
		in = in[end:]
	}
	return in
}

func transfer(call uintptr, fd int32, p []byte) (int, syscall.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	return int(n), errno
}
