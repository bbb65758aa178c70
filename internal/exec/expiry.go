package exec

import (
	"time"

	"github.com/pollmux/pollmux/netpoll"
)

// expiry is a close that is set for later.
type expiry struct {
	at     time.Time
	code   int
	reason string
}

// CloseAt closes the connection at a time, in place of any set before. The zero
// time sets none.
func (c *Conn) CloseAt(at time.Time, code int, reason string) {
	var e *expiry
	if !at.IsZero() {
		e = &expiry{at, code, reason}
	}
	Need(&c.extras).expiry.Store(e)
	if c.net != nil {
		c.net.Wake()
	}
}

// checkExpiry runs on the loop, and returns how long it can wait for its next call.
// The sweep calls it too, so it needs a timer only for the last moments.
func (c *Conn) checkExpiry(x *extras) (wait time.Duration) {
	e := x.expiry.Load()
	if e == nil {
		return netpoll.Never
	}
	switch left, near := time.Until(e.at), 2*c.config.Tick; {
	case left > near:
		return left - near
	case left > 0:
		c.wakeIn(left)
	case x.expiry.CompareAndSwap(e, nil) && !c.Closed():
		c.Close(e.code, e.reason)
	}
	return 0
}
