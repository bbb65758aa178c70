package presence

import (
	"strings"
	"time"

	"github.com/pollmux/pollmux/internal/table"
)

// room is the presence of one room on this node. The tracker's lock guards it,
// and the callers of its methods hold that lock, except for step and send.
type room struct {
	tracker *Tracker
	name    string

	attendees table.Map[Member, *attendee]
	own       int // attendees with an entry
	peers     map[string]*peer

	// heardSince is when the node asked the others. It is zero once nobody here
	// has a use for the room, which then only sends what is left to send.
	heardSince  time.Time
	listers     int       // calls of List that wait
	lingerUntil time.Time // until then the room keeps the claim of a List; else zero

	news news   // for watchers
	out  outbox // for other nodes

	timer    *time.Timer
	wake     time.Time // when timer fires; zero if it does not
	batchAt  time.Time // when the changes so far are told; zero without any
	stepping bool
}

// attendee is a member that is tracked, or watches, or both.
type attendee struct {
	entry    *Entry
	watching bool
}

// listen returns a room, in which other nodes are heard from now on.
func (t *Tracker) listen(name string) *room {
	r := t.rooms.Get(name)
	if r == nil {
		r = &room{tracker: t, name: strings.Clone(name), out: outbox{node: randomID()}}
		r.timer = time.AfterFunc(time.Hour, r.step)
		t.rooms.Put(r.name, r)
		t.ownBytes += roomOverhead + len(name)
	}
	if r.heardSince.IsZero() {
		r.heardSince = time.Now()
		r.ask(everyone)
	}
	return r
}

// retireIfUnused stops hearing a room that nobody here uses, and forgets it once
// it has sent everything.
func (r *room) retireIfUnused() {
	if r.attendees.Len() > 0 || r.listers > 0 || !r.lingerUntil.IsZero() {
		return
	}
	r.heardSince = time.Time{}
	for _, p := range r.peers {
		r.dropPeer(p)
	}
	if t := r.tracker; !r.stepping && r.out.idle() && t.rooms.Get(r.name) == r {
		r.timer.Stop()
		t.rooms.Remove(r.name)
		t.ownBytes -= roomOverhead + len(r.name)
	}
}

// setOwn replaces the entry of an attendee. Either may be nil, but not both.
func (r *room) setOwn(a *attendee, e *Entry) {
	old := a.entry
	a.entry = e
	r.tracker.ownBytes += e.cost() - old.cost()
	known := e
	switch {
	case old == nil:
		r.own++
	case e == nil:
		r.own--
		known = old
	}
	r.changed(known.Ref, e)
	if r.tracker.config.Link != nil {
		r.out.changes.note(known.Ref, e, r.own+MaxListed)
		r.batchSoon()
	}
}

func (r *room) count() int {
	count := r.own
	for _, p := range r.peers {
		count += p.entries.Len()
	}
	return count
}

func (r *room) ownEntries() []*Entry {
	entries := make([]*Entry, 0, r.own)
	for a := range r.attendees.Values() {
		if a.entry != nil {
			entries = append(entries, a.entry)
		}
	}
	return entries
}

func (r *room) entries() []*Entry {
	entries := r.ownEntries()
	for _, p := range r.peers {
		for e := range p.entries.Values() {
			entries = append(entries, e.Entry)
		}
	}
	return entries
}

func (r *room) batchSoon() {
	if r.batchAt.IsZero() {
		r.batchAt = time.Now().Add(batchTime)
		r.wakeAt(r.batchAt)
	}
}

// wakeAt has step run by then. The zero time asks for nothing.
func (r *room) wakeAt(when time.Time) {
	if !when.IsZero() && !r.stepping && !r.tracker.closed && (r.wake.IsZero() || when.Before(r.wake)) {
		r.wake = when
		r.timer.Reset(time.Until(when))
	}
}

func due(when, now time.Time) bool { return !when.IsZero() && !when.After(now) }

// step does all that is due. It never waits for the broker.
func (r *room) step() {
	t := r.tracker
	t.mu.Lock()
	defer t.mu.Unlock()
	if r.stepping || t.closed {
		return
	}
	r.stepping, r.wake = true, time.Time{}
	now := time.Now()
	for _, p := range r.peers {
		if due(p.deadline, now) {
			r.dropPeer(p)
		}
	}
	if due(r.lingerUntil, now) {
		r.lingerUntil = time.Time{}
		t.lingering--
		t.config.Link.Release(r.name)
	}
	batchDue := due(r.batchAt, now)
	if batchDue && r.out.changes.any() || due(r.out.beatAt, now) || due(r.out.answerAt, now) {
		r.sendSoon()
	}
	if batchDue {
		r.batchAt = time.Time{}
		tell := r.takeNews()
		t.mu.Unlock()
		tell()
		t.mu.Lock()
	}
	r.stepping = false
	r.plan()
}

// plan sets the timer for the next thing to do.
func (r *room) plan() {
	r.wakeAt(r.batchAt)
	r.wakeAt(r.lingerUntil)
	for _, p := range r.peers {
		r.wakeAt(p.deadline)
	}
	if !r.out.sending { // the sender plans again when it is done
		r.wakeAt(r.out.beatAt)
		r.wakeAt(r.out.answerAt)
	}
	r.retireIfUnused()
}

// changes gathers the latest state of each entry that changed. Past a bound it
// only says that the whole list must be sent.
type changes struct {
	byRef    map[string]*Entry // nil for one that left
	overflow bool
}

func (c *changes) any() bool { return c.overflow || len(c.byRef) > 0 }

func (c *changes) note(ref string, e *Entry, bound int) {
	switch {
	case c.overflow:
	case c.byRef == nil:
		c.byRef = map[string]*Entry{ref: e}
	case len(c.byRef) < bound:
		c.byRef[ref] = e
	default:
		*c = changes{overflow: true}
	}
}

func (c *changes) split() (join []*Entry, leave []string) {
	for ref, e := range c.byRef {
		if e != nil {
			join = append(join, e)
		} else {
			leave = append(leave, ref)
		}
	}
	return join, leave
}
