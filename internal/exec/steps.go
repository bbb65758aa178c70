package exec

import (
	"time"

	"github.com/pollmux/pollmux/internal/exec/placement"
	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/netpoll"
)

// update calls event with the schedule, under mu, and keeps the group's gauges in
// step with it. It reports whether the loop should ask the schedule again.
func (c *Conn) update(event func(s *schedule.Schedule, now time.Duration)) (pending bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.schedule.Load()
	if s == nil {
		rules := &c.rules
		if c.is(ordered) {
			rules = &c.orderedRules
		}
		s = &activity{Schedule: schedule.New(rules)}
		c.schedule.Store(s)
	}
	running, bytes := s.Running(), s.Bytes()
	event(&s.Schedule, Now())
	if more := s.Running() - running; more != 0 {
		c.group.blocked.Add(int64(more))
		c.worker.offLoop.Add(int64(more))
	}
	if more := s.Bytes() - bytes; more != 0 {
		c.group.buffered.Add(int64(more))
	}
	if s.Idle() {
		c.schedule.Store(nil)
	}
	return s.Pending()
}

// Busy reports whether any handler is off the loop, or any message waits.
func (c *Conn) Busy() bool { return c.schedule.Load() != nil }

// report is update for a caller that may be off the loop.
func (c *Conn) report(event func(s *schedule.Schedule, now time.Duration)) {
	if c.update(event) {
		c.net.Wake()
	}
}

func (c *Conn) nextStep(t *netpoll.Turn) (step schedule.Step) {
	link := schedule.Link{Congested: c.queueIsLong() && c.owesProgress(), Watched: c.is(watched), Gone: t.Closed()}
	c.update(func(s *schedule.Schedule, now time.Duration) { step = s.Next(link, now) })
	return step
}

// perform reports whether this goroutine still has the loop.
func (c *Conn) perform(t *netpoll.Turn, step *schedule.Step) bool {
	switch step.Do {
	case schedule.Start:
		return c.startQueued(t, step.Message)
	case schedule.Resume:
		runOf(step.Task).resume()
	case schedule.Overtake:
		if h := runOf(step.Task).handler.Load(); h != nil {
			h.Profile.SetDoneIsBrief(false)
		}
	case schedule.Observe:
		placement.Observe(runOf(step.Task), epoch.Add(step.Until))
	case schedule.Cancel:
		runOf(step.Task).cancel()
	case schedule.CloseForClient:
		c.closeForClient()
	case schedule.CloseForShutdown:
		c.set(barred)
		c.markClosed(shutdownClose)
		c.abandon(step)
	case schedule.Abandon:
		c.set(barred)
		c.abandon(step)
	case schedule.Drop:
		c.drop(step)
	case schedule.RunCloseHooks:
		c.app.Closed()
		return c.startHooks(t, &c.group.closing)
	case schedule.SendClose:
		c.sendClose()
	case schedule.Finish:
		c.finish()
	}
	return true
}

func runOf(task *schedule.Task) *Run { return task.Owner.(*Run) }

func (c *Conn) startQueued(t *netpoll.Turn, m schedule.Message) bool {
	c.countStep()
	if m.Role != schedule.ForHandlers {
		c.app.Control(m.Type, m.Payload)
		return true
	}
	r := c.prepare(schedule.Ordinary, m.Type, m.Payload)
	return r == nil || c.run(t, r, nil)
}

func (c *Conn) abandon(step *schedule.Step) {
	if step.Lost > 0 {
		go c.app.Lost(step.Lost) // a log may block
	}
	c.drop(step)
}

func (c *Conn) drop(step *schedule.Step) {
	if step.Lost > 0 {
		c.group.dropped.Add(uint64(step.Lost))
	}
	for _, m := range step.Dropped {
		if m.Task != nil {
			runOf(m.Task).resume() // to find that it is barred
		}
	}
}
