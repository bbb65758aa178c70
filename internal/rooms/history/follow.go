package history

import (
	"slices"
	"time"
)

// Request says where a follower wants to begin.
type Request struct {
	// Since is the position that the client holds, or "".
	Since string
	// Backlog is how many messages a client without a position gets, at most.
	Backlog int
	// MaxBytes bounds the frames of the replay.
	MaxBytes int
	// Frame returns the follower's frame for an entry. The feed is locked.
	Frame func(*Entry) *Frame
}

// Replay is what lies between a follower's beginning and the head.
type Replay struct {
	From Position
	// Missed is set if From is not where the follower asked to begin.
	Missed bool
	Frames []*Frame
}

// shortfall is what a feed lacks to answer a Request.
type shortfall struct {
	behind bool // the follower is ahead of the head
	depth  int  // the tail may need to be this long
}

// Follow finds the replay for a request, reading the log if the tail does not
// have it. Without an error it leaves the feed locked, for the caller to seat the
// follower and Unlock: the next delivery is then the entry after the replay.
func (f *Feed) Follow(request Request, deadline time.Time) (Replay, error) {
	since := ParsePosition(request.Since)
	var tried attempts
	for {
		f.lock()
		entries, found, lacks := f.locate(request, since)
		var next *round
		if lacks != (shortfall{}) {
			next = f.reader.nextAttempt(since, lacks, &tried)
		}
		if next == nil {
			return f.replay(request, entries, found), nil
		}
		f.mu.Unlock()
		if err := f.reader.await(next, deadline); err != nil {
			return Replay{}, err
		}
	}
}

// attempts is what a follower has waited for so far.
type attempts struct {
	catchUp, direct bool
	deepenings      int
}

// nextAttempt asks for the cheapest read that may still make up a shortfall, and
// returns nil if there is none. The feed is locked.
func (r *reader) nextAttempt(since Position, lacks shortfall, tried *attempts) *round {
	switch {
	case r.isUnknown(since):
	case lacks.behind && tried.catchUp:
		r.noteUnknown(since)
	case lacks.behind:
		tried.catchUp = true
		return r.requestCatchUp()
	case since.Seq > 0 && !tried.direct && r.directReads < maxDirectReads:
		tried.direct = true
		return r.requestSince(since)
	case tried.deepenings < 2:
		if tried.deepenings++; tried.deepenings == 2 {
			lacks.depth = r.keeper.config.Size
		}
		return r.requestDepth(lacks.depth)
	}
	return nil
}

// Unlock ends a Follow.
func (f *Feed) Unlock() { f.mu.Unlock() }

// locate returns the entries of the tail that a request asks for.
func (f *Feed) locate(request Request, since Position) (entries []*Entry, found bool, lacks shortfall) {
	switch {
	case since == f.head, request.Since == "" && request.Backlog <= 0:
		return nil, true, lacks
	case since.Seq > f.head.Seq:
		return nil, false, shortfall{behind: f.reader != nil}
	case request.Since != "" && since.Seq == 0:
		return nil, false, lacks
	}
	f.keeper.mu.Lock()
	defer f.keeper.mu.Unlock()
	all := f.tail.entries
	if request.Since == "" {
		first, wanted := len(all), request.Backlog
		for ; first > 0 && wanted > 0; first-- {
			if all[first-1].Packet != nil {
				wanted--
			}
		}
		if wanted > 0 && f.partial() {
			lacks.depth = f.depthFor(uint64(request.Backlog))
		}
		return slices.Clone(all[first:]), true, lacks
	}
	if first, ok := f.tail.indexAfter(since); ok {
		return slices.Clone(all[first:]), true, lacks
	}
	if distance := f.head.Seq - since.Seq; f.partial() && distance > 0 && (len(all) == 0 || since.Seq < all[0].Previous.Seq) {
		lacks.depth = f.depthFor(distance)
	}
	return nil, false, lacks
}

// depthFor returns how much to read for a follower that is count entries back. The
// excess serves those who left a little earlier.
func (f *Feed) depthFor(count uint64) int {
	size := uint64(f.keeper.config.Size)
	return int(min(size, 2*min(count, size)+16))
}

// replay frames the newest entries that fit. A backlog may be cut short, but
// a follower that holds a position gets all or nothing.
func (f *Feed) replay(request Request, entries []*Entry, found bool) Replay {
	frames, from := make([]*Frame, len(entries)), f.head
	first := len(entries)
	for space := request.MaxBytes; first > 0; first-- {
		e := entries[first-1]
		frames[first-1] = request.Frame(e)
		if space -= len(frames[first-1].Bytes); space < 0 {
			break
		}
		from = e.Previous
	}
	if !found || first > 0 && request.Since != "" {
		return Replay{From: f.head, Missed: true}
	}
	return Replay{From: from, Frames: frames[first:]}
}
