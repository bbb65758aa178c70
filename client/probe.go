package client

import (
	"sync/atomic"
	"time"
)

// watchdog finds out that a connection has died in silence. It takes any byte for a sign of life.
type watchdog struct {
	born    time.Time
	heardAt atomic.Int64  // a time.Duration since born
	suspect chan struct{} // asks for a probe now
}

func newWatchdog() *watchdog {
	return &watchdog{born: time.Now(), suspect: make(chan struct{}, 1)}
}

func (w *watchdog) heard() { w.heardAt.Store(int64(time.Since(w.born))) }

func (w *watchdog) lastHeard() time.Time { return w.born.Add(time.Duration(w.heardAt.Load())) }

func (w *watchdog) requestTimedOut(askedAt time.Time) {
	if !w.lastHeard().After(askedAt) {
		notify(w.suspect)
	}
}

func (n *Conn) watch() {
	w, options := n.watchdog, &n.client.options
	if options.ProbeAfter < 0 {
		return
	}
	for w.heard(); ; {
		select {
		case <-n.ctx.Done():
			return
		case <-w.suspect:
		case <-time.After(options.ProbeAfter - time.Since(w.lastHeard())):
			if time.Since(w.lastHeard()) < options.ProbeAfter {
				continue
			}
		}
		if !n.probe() {
			n.drop(abnormal("the server went silent", nil))
			return
		}
	}
}

// probe waits in two halves. After a pause of the whole process, the first timer
// can fire before an answer that has arrived is read.
func (n *Conn) probe() (alive bool) {
	w, askedAt := n.watchdog, time.Now()
	n.link.ping()
	for range 2 {
		select {
		case <-n.ctx.Done():
			return false
		case <-time.After(n.client.options.ProbeTimeout / 2):
		}
		if n.client.backlog.full() {
			w.heard() // the silence is ours: we are not reading
		}
		if !w.lastHeard().Before(askedAt) {
			return true
		}
	}
	return false
}
