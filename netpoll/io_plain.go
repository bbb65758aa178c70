//go:build (darwin || freebsd || netbsd || openbsd || dragonfly || (linux && !simsockets && (race || !(amd64 || arm64)))) && !nopoll

package netpoll

import "syscall"

// Race builds use these too: package syscall tells the detector that a write
// happens before the read that sees it, which programs' tests rely on.

func read(fd int32, dst []byte) (int, error) {
	n, err := syscall.Read(int(fd), dst)
	if err != nil {
		return 0, ioError("read", err)
	}
	return readResult(n)
}

func write(fd int32, first, second []byte) (written int, err error) {
	for _, part := range [...][]byte{first, second} {
		if len(part) == 0 {
			continue
		}
		n, err := syscall.Write(int(fd), part)
		if err != nil {
			return written, ioError("write", err)
		}
		written += n
		if n < len(part) {
			break
		}
	}
	return written, nil
}
