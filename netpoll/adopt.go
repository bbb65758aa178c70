package netpoll

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"syscall"
)

var errForeignTLS = errors.New("TLS is polled only on a listener from netpoll.Listen")

// adopt moves conn's socket to c, or leaves conn as it is and says why it cannot.
// Wrappers are not looked through: their Read and Write would be bypassed.
func (c *Conn) adopt(conn net.Conn) error {
	secure, isTLS := conn.(*tls.Conn)
	if isTLS {
		conn = secure.NetConn()
	}
	under, listened := conn.(*wire)
	switch {
	case listened:
		conn = under.Conn
	case isTLS:
		return errForeignTLS
	}
	if isTLS && !secure.ConnectionState().HandshakeComplete {
		return errors.New("the TLS handshake is not complete")
	}

	var socket syscall.Conn
	switch conn := conn.(type) {
	case *net.TCPConn:
		socket = conn
	case *net.UnixConn:
		socket = conn
	default:
		return fmt.Errorf("%T has no descriptor to poll", conn)
	}
	fd, err := duplicate(socket)
	if err != nil {
		return err
	}
	// Closing the original takes the socket out of the runtime's poller.
	_ = conn.Close()
	c.fd = fd
	if isTLS {
		c.setup = &setup{worker: c.worker, config: c.config, secure: &tlsLink{conn: c, tls: secure}}
		under.link = c.secure
		c.buffered.Store(true)
	}
	return nil
}
