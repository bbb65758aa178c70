package netpoll

import (
	"cmp"
	"time"
)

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
	ticks    map[time.Duration]int // how many connections have each Config.Tick
	interval time.Duration         // of the timer, or 0 if there is no sweep to come
	running  bool
	began    time.Duration // when the last sweep did
	next     int32         // the slot that it has come to
}

func (s *sweeper) stop() {
	if s.timer != nil {
		s.timer.Stop()
	}
}

func (s *sweeper) forget(tick time.Duration) {
	if s.ticks[tick]--; s.ticks[tick] == 0 {
		delete(s.ticks, tick)
	}
}

// startSweeping counts a new connection.
func (w *worker) startSweeping(tick time.Duration) {
	s := &w.sweeper
	switch {
	case s.timer == nil:
		s.ticks, s.interval = map[time.Duration]int{}, tick
		s.timer = time.AfterFunc(tick, func() { w.post(task{call: w.sweep}) })
	case s.interval == 0 || tick < s.interval:
		s.interval = tick
		s.timer.Reset(tick)
	}
	s.ticks[tick]++
}

func (w *worker) sweep() {
	if s := &w.sweeper; !s.running {
		s.running, s.began, s.next = true, monotonic(), 0
		w.pool.countCores()
		w.resumeSweep()
	}
}

func (w *worker) resumeSweep() {
	s, wall := &w.sweeper, time.Now()
	now := wall.Sub(epoch)
	w.inSlices(func() bool {
		if s.next >= w.slots.end {
			s.finish()
			return false
		}
		var due *Conn
		if due, s.next = w.slots.checkDue(s.next, now); due != nil {
			w.slots.setDue(due.slot, now+min(due.onTick(wall, now), Never-now))
		}
		return true
	}, w.resumeSweep)
}

func (s *sweeper) finish() {
	s.running, s.interval = false, 0
	for tick := range s.ticks {
		s.interval = min(cmp.Or(s.interval, tick), tick)
	}
	if s.interval > 0 {
		s.timer.Reset(s.interval - (monotonic() - s.began))
	}
}

// onTick checks c's timeouts, and returns how long the sweep may leave it alone.
func (c *Conn) onTick(wall time.Time, now time.Duration) time.Duration {
	if c.fallback != nil && c.unread != nil {
		c.checkHangUp()
	}
	c.checkDelivery(now)
	rest := Never
	switch handler := c.handler.(type) {
	case DueTicker:
		rest = max(handler.OnDue(wall), 0)
	case Ticker:
		handler.OnTick(wall)
		rest = 0
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase != open || c.pending.Load() != nil || c.fallback != nil && c.unread != nil {
		rest = 0
	}
	c.resting = rest > 0
	return rest
}

// needTicks follows the start of a wait that the sweep must time. mu is held.
func (c *Conn) needTicks() {
	if c.resting {
		c.Wake()
	}
}
