package wsconn

import "time"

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
	c.needExtras().expiry.Store(e)
	if c.net != nil {
		c.net.Wake()
	}
}

// checkExpiry runs on the loop. The sweep calls it too, so it needs a timer only
// for the last moments.
func (c *Conn) checkExpiry(x *extras) {
	e := x.expiry.Load()
	if e == nil {
		return
	}
	switch left := time.Until(e.at); {
	case left > 2*c.settings.net.Tick:
	case left > 0:
		c.wakeIn(left)
	case x.expiry.CompareAndSwap(e, nil) && !c.Closed():
		c.Close(e.code, e.reason)
	}
}
