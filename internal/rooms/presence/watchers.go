package presence

import (
	"maps"
	"slices"
	"time"
)

// news is what the watchers of a room have not been told yet.
type news struct {
	watchers  int
	newcomers map[Member]struct{}
	welcomeAt time.Time // by then they get a list, even if it is not whole
	changes   changes

	// What the others were told last.
	count     int
	onlyCount bool
	partial   bool
}

// The three forms of the data that watchers get.
type (
	fullList struct {
		Full    bool     `json:"full"`
		Partial bool     `json:"partial,omitempty"`
		Count   int      `json:"count"`
		Join    []*Entry `json:"join"`
	}
	difference struct {
		Count int      `json:"count"`
		Join  []*Entry `json:"join,omitempty"`
		Leave []string `json:"leave,omitempty"`
	}
	countOnly struct {
		Partial bool `json:"partial,omitempty"`
		Count   int  `json:"count"`
	}
)

func (n *news) awaitsWholeList() bool { return len(n.newcomers) > 0 || n.partial && n.watchers > 0 }

// becomePartial has the watchers sent their list again, marked as not whole.
func (n *news) becomePartial() {
	if n.watchers > 0 && !n.partial {
		n.partial, n.changes = true, changes{overflow: true}
	}
}

func (r *room) addWatcher(m Member, a *attendee) {
	if !a.watching {
		a.watching = true
		r.news.watchers++
	}
	if r.news.newcomers == nil {
		r.news.newcomers, r.news.welcomeAt = map[Member]struct{}{}, time.Now().Add(wholeTime)
	}
	r.news.newcomers[m] = struct{}{}
	r.batchSoon()
}

func (r *room) removeWatcher(m Member, a *attendee) {
	if a.watching {
		r.news.watchers--
		delete(r.news.newcomers, m)
	}
}

// changed notes an entry of any node that joined or was updated, or with nil, that left.
func (r *room) changed(ref string, e *Entry) {
	if r.news.watchers > 0 {
		r.news.changes.note(ref, e, MaxListed)
		r.batchSoon()
	}
}

// takeNews returns the function that tells it, which runs without the lock.
func (r *room) takeNews() (tell func()) {
	was, now := r.news, news{watchers: r.news.watchers, count: r.count()}
	whole, welcomed := r.isWhole(), was.newcomers
	if !whole && !was.partial && !due(was.welcomeAt, time.Now()) {
		now.newcomers, now.welcomeAt, welcomed = was.newcomers, was.welcomeAt, nil
	}
	listAgain := was.onlyCount || was.changes.overflow || was.partial && whole
	// Those who have a list keep it for a while, or each visitor to a room at the
	// limit would cost them all a new one.
	keepList := !listAgain && was.watchers > len(was.newcomers) && now.count <= maxKeptList
	now.onlyCount = now.count > MaxListed && !keepList
	listing := !now.onlyCount && was.watchers > 0 && (listAgain || len(welcomed) > 0)
	now.partial = !whole && was.watchers > 0 && (was.partial || len(welcomed) > 0 || listing && was.watchers > len(was.newcomers))
	r.news = now

	var entries []*Entry
	if listing {
		entries = r.fewEntries()
	}
	return func() {
		all := marshal(countOnly{now.partial, now.count})
		if listing {
			all = marshal(fullList{true, now.partial, now.count, sorted(entries)})
		}
		audience := r.tracker.config.Audience
		switch {
		case was.watchers == 0:
		case now.onlyCount && was.onlyCount && now.count == was.count && now.partial == was.partial:
		case now.onlyCount, listAgain:
			audience.Tell(r.name, all)
		case was.changes.any():
			join, leave := was.changes.split()
			audience.Tell(r.name, marshal(difference{now.count, sorted(join), leave}))
		}
		if len(welcomed) > 0 {
			audience.Welcome(r.name, slices.Collect(maps.Keys(welcomed)), all)
		}
	}
}
