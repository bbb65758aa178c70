//go:build !linux || nopoll

package accept

import "net"

// With canPeek false, nothing below listenTCP is ever called.
const canPeek = false

func listenTCP(address string) (*net.TCPListener, error) {
	inner, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	return inner.(*net.TCPListener), nil
}

func deferAccept(*net.TCPListener)  {}
func peek(*net.TCPConn, []byte) int { return 0 }
func discard(*net.TCPConn, int)     {}
func hungUp(*net.TCPConn) bool      { return false }
