package presence

import (
	"errors"
	"fmt"
	"time"
)

const (
	// wholeTime is how long a call of List, or a new watcher, waits for a whole list.
	wholeTime = 5 * time.Second

	// Nodes of an older release have no heartbeat, so only a wait finds their entries.
	// Beyond two round trips it is short, or longer than their slowest answer if one
	// was heard within olderMemory. A tracker that has just begun cannot know that yet.
	shortWait   = 25 * time.Millisecond
	longWait    = maxAnswerGap + 200*time.Millisecond
	firstWait   = 500 * time.Millisecond
	olderMemory = time.Minute
)

// inquiry is how far a room has come in finding out which nodes have entries.
type inquiry struct {
	began time.Time
	// answersFrom is two round trips after the ask to everyone. It is zero until that is out.
	answersFrom   time.Time
	reported      bool  // every live node has said whether it has entries
	olderReported bool  // one of them has heard a node of an older release
	failure       error // of the last try
}

func (q *inquiry) noteAsk(began time.Time, err error) {
	if err != nil {
		q.failure = err
	} else {
		q.answersFrom = began.Add(2 * time.Since(began))
	}
}

var errNoAnswer = errors.New("the other nodes have not answered")

// lack returns why the room may lack entries of a live node, or nil.
func (r *room) lack() error {
	t, q := r.tracker, &r.inquiry
	if err := t.config.Node.CutOff(); err != nil {
		return err
	}
	for _, p := range r.peers {
		if p.behind() {
			return p.lack()
		}
	}
	switch incomplete := q.answersFrom.IsZero() || !q.reported; {
	case incomplete && q.failure != nil:
		return q.failure
	case incomplete, len(t.rechecks) > 0, !t.config.Node.KnowsAll():
		return errNoAnswer
	}
	return nil
}

func (p *peer) lack() error {
	if p.failure != nil {
		return p.failure
	}
	return fmt.Errorf("the entries of node %s have not come", p.name())
}

// olderAnsweredAt is when the nodes of an older release have had their time.
func (r *room) olderAnsweredAt() time.Time {
	t, wait := r.tracker, shortWait
	if t.olderAround() || r.inquiry.olderReported {
		wait = longWait
	}
	if at := r.inquiry.answersFrom.Add(wait); at.After(t.began.Add(firstWait)) {
		return at
	}
	return t.began.Add(firstWait)
}

func (t *Tracker) olderAround() bool { return time.Since(t.olderHeardAt) < olderMemory }

// isWhole reports whether the room has the entries of every live node.
func (r *room) isWhole() bool {
	return r.tracker.config.Link == nil || r.heard && r.lack() == nil && due(r.olderAnsweredAt(), time.Now())
}

// review follows anything that may have made the room whole, or less than that.
func (r *room) review() {
	switch {
	case !r.heard || r.tracker.config.Link == nil:
	case r.lack() != nil:
		if r.repairAt.IsZero() {
			r.repairAt = time.Now().Add(r.tracker.askGap())
		}
		r.wakeAt(r.repairAt)
	case time.Now().Before(r.olderAnsweredAt()):
		r.wakeAt(r.olderAnsweredAt())
	default:
		if r.whole != nil {
			close(r.whole)
			r.whole = nil
		}
		if r.news.awaitsWholeList() {
			r.batchSoon()
		}
	}
}

// askGap is how often a room asks for the same thing.
func (t *Tracker) askGap() time.Duration { return min(maxAnswerGap, t.config.Timeout/4) }

// repair asks again for all that has not come.
func (r *room) repair(now time.Time) {
	if r.inquiry.answersFrom.IsZero() && !r.out.sending {
		r.ask(everyone)
	}
	unsure := !r.inquiry.reported
	for _, p := range r.peers {
		if p.behind() {
			r.askPeer(p, now)
			unsure = unsure || p.from != "" // it may have left the room
		}
	}
	if unsure {
		r.checkSoon()
	}
}
