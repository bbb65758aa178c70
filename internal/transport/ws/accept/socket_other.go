//go:build !linux || nopoll || 386 || s390x

package accept

import "net"

// With canPeek false, nothing below listenTCP is ever called.
const canPeek = false

type port struct{ net.Listener }

func listenTCP(address string) (*port, error) {
	inner, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	return &port{inner}, nil
}

func (*port) deferAccept()               {}
func (*port) acceptBare() (socket, bool) { return socket{}, false }
func socketOf(conn net.Conn) socket      { return socket{conn: conn} }
func (*socket) peek([]byte) []byte       { return nil }
func (*socket) discard(int)              {}
func (*socket) hungUp() bool             { return false }
