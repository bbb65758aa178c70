package netpoll

import "time"

const (
	defaultTick         = time.Second
	defaultWriteTimeout = 10 * time.Second
	defaultLinger       = 2 * time.Second
)

var epoch = time.Now()

func monotonic() time.Duration { return time.Since(epoch) }

func orDefault[T int | time.Duration](value, fallback T) T {
	if value > 0 {
		return value
	}
	return fallback
}

func (c *Conn) tick() time.Duration { return orDefault(c.config.Tick, defaultTick) }

// sweeper is the one timer of a worker. It runs only while there are connections.
type sweeper struct {
	timer    *time.Timer
	interval time.Duration // of the pending sweep, or 0
}

func (s *sweeper) stop() {
	if s.timer != nil {
		s.timer.Stop()
	}
}

func (w *worker) sweepWithin(interval time.Duration) {
	s := &w.sweeper
	switch {
	case s.timer == nil:
		s.timer = time.AfterFunc(interval, func() { w.post(task{call: w.sweep}) })
	case s.interval == 0 || interval < s.interval:
		s.timer.Reset(interval)
	default:
		return
	}
	s.interval = interval
}

func (w *worker) sweep() {
	w.sweeper.interval = 0
	now := time.Now()
	elapsed := now.Sub(epoch)
	w.each(func(c *Conn) {
		w.sweepWithin(c.tick())
		if c.fallback != nil && c.unread != nil {
			c.checkHangUp()
		}
		c.checkDelivery(elapsed)
		if ticker, ok := c.handler.(Ticker); ok {
			ticker.OnTick(now)
		}
	})
}
