package client

import (
	"io"
	"sync/atomic"
	"time"
)

// A ping goes out after this much was written that may get no reply. The pongs show
// a slow server or network working through a backlog that a probe would wait behind.
const (
	sendsPerPing = 64
	bytesPerPing = 64 << 10
)

// watchdog finds out that a connection has died in silence. It probes with WebSocket
// pings, which every server answers, and takes any byte for a sign of life.
type watchdog struct {
	born    time.Time
	heardAt atomic.Int64  // a time.Duration since born
	suspect chan struct{} // asks for a probe now
	writing chan struct{} // signalled as each write to the connection begins

	sends, bytes int // since the last ping; only the writer touches them
}

func newWatchdog() *watchdog {
	return &watchdog{born: time.Now(), suspect: make(chan struct{}, 1), writing: make(chan struct{}, 1)}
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
	n.ping()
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

// ping does not wait. The reader hears the pong, and a failure is mere silence.
func (n *Conn) ping() (over <-chan struct{}) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = n.socket.Ping(n.ctx)
	}()
	return done
}

// pingInPlace holds the writer back until the ping is being written, so that it
// keeps its place among the messages.
func (n *Conn) pingInPlace() {
	select {
	case <-n.watchdog.writing: // of an earlier frame
	default:
	}
	select {
	case <-n.ping():
	case <-n.watchdog.writing:
	}
}

func (n *Conn) wrote(bytes int, isSend bool) {
	w := n.watchdog
	w.bytes += bytes
	if isSend {
		w.sends++
	}
	if (w.sends >= sendsPerPing || w.bytes >= bytesPerPing) && n.client.options.ProbeAfter > 0 {
		w.sends, w.bytes = 0, 0
		n.pingInPlace()
	}
}

// heardReader counts every part of a large message as a sign of life.
type heardReader struct {
	io.Reader
	watchdog *watchdog
}

func (r heardReader) Read(p []byte) (int, error) {
	defer r.watchdog.heard()
	return r.Reader.Read(p)
}
