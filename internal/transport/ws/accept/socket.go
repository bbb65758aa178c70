package accept

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
)

// socket is an accepted connection. Its descriptor may be used only until
// netConn is called or the socket is given away.
type socket struct {
	fd            int32
	conn          net.Conn // nil while package net does not know the socket
	local, remote netip.AddrPort
}

// netConn returns the socket as a *net.TCPConn. Making one of a bare socket takes a
// second descriptor for a moment; without one, the result is a fileConn.
func (s *socket) netConn() net.Conn {
	if s.conn != nil {
		return s.conn
	}
	file := os.NewFile(uintptr(s.fd), "tcp")
	var err error
	if s.conn, err = net.FileConn(file); err != nil {
		s.conn = &fileConn{file, s.local, s.remote}
	} else {
		_ = file.Close()
	}
	return s.conn
}

type fileConn struct {
	*os.File
	local, remote netip.AddrPort
}

func (c *fileConn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c *fileConn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.remote) }

// Read fails with a net.Error, by which net/http knows a timeout.
func (c *fileConn) Read(dst []byte) (int, error) {
	n, err := c.File.Read(dst)
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		err = &net.OpError{Op: "read", Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: failure.Err}
	}
	return n, err
}

// trend guesses from the last sockets whether the next will go straight to a router.
// Accepting it bare saves a fifth of the cost if so, and adds about twice that if not.
// The guess is about speed alone, so a lost update does no harm.
type trend struct{ others atomic.Int32 }

const maxOthers = 16

func (t *trend) expectsRouter() bool { return t.others.Load() < 2 }
func (t *trend) sawRouter()          { t.others.Store(max(t.others.Load()-1, 0)) }
func (t *trend) sawOther()           { t.others.Store(min(t.others.Load()+2, maxOthers)) }
