//go:build !(linux || darwin || freebsd || netbsd || openbsd || dragonfly) || nopoll

package netpoll

import (
	"errors"
	"runtime"
	"syscall"
)

// Native reports whether this build has a kernel poller. Without one, every
// connection is on the fallback.
const Native = false

var errNoPoller = errors.New("this build has no kernel poller")

// poller has no descriptors: fallback connections wake their worker by posting.
type poller struct {
	maySleep func() bool
	wakeUp   chan struct{}
}

func newPoller(maySleep func() bool) (*poller, error) {
	return &poller{maySleep: maySleep, wakeUp: make(chan struct{}, 1)}, nil
}

func (p *poller) wait() []event {
	if p.maySleep() {
		<-p.wakeUp
	}
	return nil
}

func (p *poller) wake() {
	select {
	case p.wakeUp <- struct{}{}:
	default:
	}
}

func (*poller) park()  { runtime.Gosched() }
func (*poller) close() {}

// duplicate refuses every socket, so nothing below it is ever called.
func duplicate(syscall.Conn) (int32, error) { return 0, errNoPoller }

func (*poller) add(_, _ int32) error                    { return errNoPoller }
func (*poller) modify(_, _ int32, _, _ readiness) error { return errNoPoller }
func (*poller) remove(int32)                            {}
func read(int32, []byte) (int, error)                   { return 0, errNoPoller }
func write(_ int32, _, _ []byte) (int, error)           { return 0, errNoPoller }
func closeWrite(int32)                                  {}
func closeDescriptor(int32)                             {}
