package exec

import (
	"time"
)

// A client that is not being read from hears this often that the server is alive.
const signOfLifeEvery = time.Second

var epoch = time.Now()

// Now reads the clock that this package and its transports use.
func Now() time.Duration { return time.Since(epoch) }

// OnDue implements netpoll.DueTicker.
func (c *Conn) OnDue(wall time.Time) (wait time.Duration) {
	now := wall.Sub(epoch)
	c.accountMemory(c.heldIn())
	wait = c.transport.Tick(now)
	if c.Closed() {
		c.checkClose(now)
		return 0
	}
	c.showLife(now)
	c.dropTransient(now)
	if x := c.extras.Load(); x != nil {
		wait = min(wait, c.checkExpiry(x))
	}
	if c.transient != nil || c.heldOut() > 0 || c.Busy() && c.group.overBuffered() {
		return 0
	}
	if c.Busy() {
		return min(wait, time.Second) // its messages count when the group runs short of memory
	}
	return wait
}

// showLife keeps a client that is being slowed from taking the server for dead: its
// pings lie unread behind its messages. One that has output to read needs no sign.
func (c *Conn) showLife(now time.Duration) {
	switch p := c.transient; {
	case !c.paused || c.transport.Queued() > 0:
		if p != nil {
			p.since = 0
		}
	case p == nil || p.since == 0:
		c.needTransient().since = now
	case now-p.since >= signOfLifeEvery:
		p.since = now
		c.app.StillHere()
		if pinged, ok := c.transport.(interface{ StillHere() }); ok {
			pinged.StillHere()
		}
	}
}

// rateWait returns how long the rate limit holds the next message back: it may start
// when those before it are paid for to within a burst.
func (c *Conn) rateWait() time.Duration {
	if c.transient == nil {
		return 0
	}
	return c.transient.allowance - Now() - time.Duration(c.Burst-1)*c.messageCost
}

func (c *Conn) payRate() {
	p := c.needTransient()
	p.allowance = max(p.allowance, Now()) + c.messageCost
}

// wakeIn has OnReady called after delay at the latest. Each call of OnReady asks
// again for the times that it still waits for.
func (c *Conn) wakeIn(delay time.Duration) {
	const tooShortForTimer = 50 * time.Microsecond // which takes about a millisecond at least
	if delay <= tooShortForTimer {
		c.net.Wake()
		return
	}
	p, now := c.needTransient(), Now()
	if p.wakeAt > now && p.wakeAt <= now+delay {
		return
	}
	p.wakeAt = now + delay
	if p.timer == nil {
		p.timer = time.AfterFunc(delay, c.net.Wake)
	} else {
		p.timer.Reset(delay)
	}
}
