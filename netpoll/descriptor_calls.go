//go:build (darwin || freebsd || netbsd || openbsd || dragonfly || (linux && !simsockets)) && !nopoll

package netpoll

import (
	"syscall"

	"golang.org/x/sys/unix"
)

func duplicate(socket syscall.Conn) (int32, error) { return duplicateDescriptor(socket) }

func closeDescriptor(fd int32) { _ = unix.Close(int(fd)) }

// closeWrite fails only on a broken connection, which the next read reports.
func closeWrite(fd int32) { _ = unix.Shutdown(int(fd), unix.SHUT_WR) }
