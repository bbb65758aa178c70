// Package bare carries a socket from the listener to netpoll without package net,
// which would spend six system calls on taking it in and letting it go.
package bare

import "net"

// Socket is a non-blocking descriptor, and whoever is given the Socket owns it.
// It passes for a net.Conn on its way to netpoll's Pool.Add, but has no methods
// that work.
type Socket struct {
	net.Conn // nil
	FD       int32
}
