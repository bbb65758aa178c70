package presence

import (
	"maps"
	"slices"
)

// news is what the watchers of a room have not been told yet.
type news struct {
	watchers  int
	newcomers map[Member]struct{}
	changes   changes
	toldCount int // past MaxListed, watchers have no list
}

// The three forms of the data that watchers get.
type (
	fullList struct {
		Full  bool     `json:"full"`
		Count int      `json:"count"`
		Join  []*Entry `json:"join"`
	}
	difference struct {
		Count int      `json:"count"`
		Join  []*Entry `json:"join,omitempty"`
		Leave []string `json:"leave,omitempty"`
	}
	countOnly struct {
		Count int `json:"count"`
	}
)

func (r *room) addWatcher(m Member, a *attendee) {
	if !a.watching {
		a.watching = true
		r.news.watchers++
	}
	if r.news.newcomers == nil {
		r.news.newcomers = map[Member]struct{}{}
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
	n, count := r.news, r.count()
	r.news = news{watchers: n.watchers, toldCount: count}
	crowded, listAgain := count > MaxListed, n.toldCount > MaxListed || n.changes.overflow
	var entries []*Entry
	if !crowded && (listAgain || len(n.newcomers) > 0) {
		entries = r.entries()
	}
	return func() {
		var whole []byte
		if crowded {
			whole = marshal(countOnly{count})
		} else if entries != nil {
			whole = marshal(fullList{true, count, sorted(entries)})
		}
		audience := r.tracker.config.Audience
		switch {
		case n.watchers == 0, crowded && count == n.toldCount:
		case crowded, listAgain:
			audience.Tell(r.name, whole)
		case n.changes.any():
			join, leave := n.changes.split()
			audience.Tell(r.name, marshal(difference{count, sorted(join), leave}))
		}
		if len(n.newcomers) > 0 {
			audience.Welcome(r.name, slices.Collect(maps.Keys(n.newcomers)), whole)
		}
	}
}
