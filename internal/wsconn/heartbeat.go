package wsconn

import (
	"time"

	"github.com/pollmux/pollmux/internal/frame"
)

// clock holds a connection's deadlines. Input only sets flags, and the worker's
// sweep turns them into times, so a timeout is late by up to a tick, never early.
type clock struct {
	since  time.Duration // the last input or ping; after a close, the close
	heard  bool          // input since the last sweep
	pinged bool
	timing bool // a sweep has seen the unfinished message
	paused bool // input is waiting for us, not we for it
}

func (c *Conn) checkHeartbeat(now time.Duration) {
	k := &c.clock
	// A pong cannot arrive while we do not read, or while the ping is still queued.
	if k.heard || k.pinged && (k.paused || c.net.Queued() > 0) {
		k.since, k.heard, k.pinged = now, false, false
	}
	switch {
	case !k.pinged && now-k.since >= c.PingInterval:
		k.since, k.pinged = now, true
		c.sendControl(frame.Ping, nil)
	case k.pinged && now-k.since >= c.PingTimeout:
		c.net.Abort()
	}
}
