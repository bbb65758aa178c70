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

var pingFrame = frame.AppendHeader(nil, frame.Ping, 0, false)

func (c *Conn) checkHeartbeat(now time.Duration) {
	k := &c.clock
	// A pong cannot arrive while we do not read.
	if k.heard || k.pinged && k.paused {
		k.since, k.heard, k.pinged = now, false, false
	}
	switch {
	case !k.pinged:
		// A full queue refuses the ping, and is the write timeout's to judge.
		if now-k.since >= c.PingInterval && c.net.Send(nil, pingFrame) == nil {
			k.since, k.pinged = now, true
		}
	case c.net.CatchingUp():
		k.since = now // the client has not come to the ping yet
	case now-k.since >= c.PingTimeout:
		c.net.Abort()
	}
}
