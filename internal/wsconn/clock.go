package wsconn

import (
	"time"

	"github.com/pollmux/pollmux/internal/frame"
)

// A timer takes about a millisecond at least. A wait this short is spent in turns of the loop.
const tooShortForTimer = whenCertain

var errMessageTimeout = &frame.Fault{Code: frame.PolicyViolation, Reason: "a message was started and not finished in time"}

// OnTick implements netpoll.Ticker.
func (c *Conn) OnTick(wall time.Time) {
	now := wall.Sub(epoch)
	c.accountMemory(c.heldIn())
	c.dropTransient(now)
	if c.closed.Load() {
		c.checkClose(now)
		return
	}
	if x := c.extras.Load(); x != nil {
		c.checkExpiry(x)
	}
	c.checkMessage(now)
	if c.PingInterval > 0 {
		c.checkHeartbeat(now)
	}
}

func (c *Conn) checkMessage(now time.Duration) {
	switch k := &c.clock; {
	case !c.parser.Unfinished() || k.paused:
		k.timing = false
	case !k.timing:
		k.timing, c.needTransient().messageSince = true, now
	case now-c.transient.messageSince >= c.MessageTimeout:
		c.fault(errMessageTimeout)
		c.net.Wake()
	}
}

// throttled applies the rate limit: a message may start while those before it
// are paid for to within a burst.
func (c *Conn) throttled() bool {
	p, now := c.needTransient(), monotonic()
	p.allowance = max(p.allowance, now)
	wait := p.allowance - now - time.Duration(c.Burst-1)*c.messageCost
	if wait > 0 {
		c.wakeIn(wait)
	}
	return wait > 0
}

// wakeIn has OnReady called after delay at the latest. Each call of OnReady asks
// again for the times that it still waits for.
func (c *Conn) wakeIn(delay time.Duration) {
	if delay <= tooShortForTimer {
		c.net.Wake()
		return
	}
	p, now := c.needTransient(), monotonic()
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
