package presence

import (
	"cmp"
	"strings"
	"time"

	"github.com/pollmux/pollmux/internal/table"
)

// room is the presence of one room on this node. The tracker's lock guards it, and
// the callers of its methods hold that lock, except for step, send and what send calls.
type room struct {
	tracker *Tracker
	name    string

	attendees table.Map[Member, *attendee]
	own       table.Map[string, *Entry] // of the attendees, by ref
	peers     map[string]*peer

	// heard is false once nobody here has a use for the room, which then only sends
	// what is left to send.
	heard       bool
	heardOlder  bool // a node of an older release was in the room
	inquiry     inquiry
	checking    bool          // the room waits for a check, or is in one
	listers     int           // calls of List that wait
	whole       chan struct{} // closed to wake them; nil if there are none
	lingerUntil time.Time     // until then the room keeps the claim of a List; else zero

	news news   // for watchers
	out  outbox // for other nodes

	timer    *time.Timer
	wake     time.Time // when timer fires; zero if it does not
	batchAt  time.Time // when the changes so far are told; zero without any
	repairAt time.Time // when to ask again for what it lacks; else zero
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
		r = &room{tracker: t, name: strings.Clone(name), out: outbox{node: randomID(), version: unsentVersion}}
		r.timer = time.AfterFunc(time.Hour, r.step)
		t.rooms.Put(r.name, r)
		t.ownBytes += roomOverhead + len(name)
	}
	if !r.heard && t.config.Link != nil {
		r.heard, r.inquiry = true, inquiry{began: time.Now()}
		t.began = cmp.Or(t.began, r.inquiry.began)
		r.ask(everyone)
		r.checkSoon()
	}
	return r
}

// retireIfUnused stops hearing a room that nobody here uses, and forgets it once
// it has sent everything.
func (r *room) retireIfUnused() {
	if r.attendees.Len() > 0 || r.listers > 0 || !r.lingerUntil.IsZero() {
		return
	}
	r.heard, r.repairAt = false, time.Time{}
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
	ref := cmp.Or(e, old).Ref
	if e == nil {
		r.own.Remove(ref)
	} else {
		r.own.Put(ref, e)
	}
	r.changed(ref, e)
	if r.tracker.config.Link != nil {
		r.out.changes.note(ref, e, r.own.Len()+MaxListed)
		r.batchSoon()
	}
}

func (r *room) count() int {
	count := r.own.Len()
	for _, p := range r.peers {
		count += p.entries.Len()
	}
	return count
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
			r.expire(p)
		}
	}
	if due(r.repairAt, now) {
		r.repairAt = time.Time{}
		r.repair(now)
	}
	if due(r.lingerUntil, now) {
		r.lingerUntil = time.Time{}
		t.lingering--
		t.config.Link.Release(r.name)
	}
	batchDue := due(r.batchAt, now) || due(r.news.welcomeAt, now)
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
	r.wakeAt(r.news.welcomeAt)
	r.wakeAt(r.lingerUntil)
	for _, p := range r.peers {
		r.wakeAt(p.deadline)
	}
	if !r.out.sending { // the sender plans again when it is done
		r.wakeAt(r.out.beatAt)
		r.wakeAt(r.out.answerAt)
	}
	r.review()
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
