package history

import (
	"slices"
	"time"

	"github.com/pollmux/pollmux/internal/runner"
)

// Request says where a follower wants to begin.
type Request struct {
	// Since is the position that the client holds, or "".
	Since string
	// Backlog is how many messages a client without a position gets, at most.
	Backlog int
	// FromStart makes a client without a position begin before the first message instead.
	FromStart bool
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
	if request.FromStart && request.Since == "" {
		start, err := f.awaitStart(deadline)
		if err != nil {
			return Replay{}, err
		}
		request.Since = Text(start)
	}
	since := ParsePosition(request.Since)
	var tried attempts
	for {
		f.lock()
		entries, found, lacks := f.locate(request, since)
		var next *round
		if f.reader != nil {
			next = f.reader.nextAttempt(request, since, lacks, &tried)
		}
		switch {
		case next != nil:
			f.mu.Unlock()
			if err := f.reader.await(next, deadline); err != nil {
				return Replay{}, err
			}
		case !tried.framing && isLong(entries):
			f.mu.Unlock()
			tried.framing = true
			runner.Await(func() { f.frameAhead(request, entries) })
		default:
			return f.replay(request, entries, found), nil
		}
	}
}

// attempts is what a follower has waited for so far.
type attempts struct {
	verify, catchUp, direct, framing bool
	lengthenings                     int
}

// nextAttempt asks for the cheapest read that may still make up a shortfall, and
// returns nil if there is none. The feed is locked.
func (r *reader) nextAttempt(request Request, since Position, lacks shortfall, tried *attempts) *round {
	const mostLengthenings = 2
	switch {
	case request.Since == "" && request.Backlog > 0 && !tried.verify && r.failures == 0 && time.Now().After(r.trustedUntil):
		next := r.request()
		tried.verify, next.verify = true, true
		return next
	case lacks == shortfall{}, since.Seq > 0 && r.isOutOfReach(since):
	case lacks.behind && tried.catchUp:
		r.noteUnknown(since)
	case lacks.behind:
		tried.catchUp = true
		return r.requestCatchUp()
	case since.Seq > 0 && !tried.direct && (r.directReads < maxDirectReads || tried.lengthenings == mostLengthenings):
		tried.direct = true
		return r.requestSince(since, request.Frame)
	case tried.lengthenings < mostLengthenings:
		if tried.lengthenings++; tried.lengthenings == mostLengthenings {
			lacks.depth = r.keeper.config.Size
		}
		return r.requestDepth(lacks.depth)
	}
	return nil
}

func (f *Feed) awaitStart(deadline time.Time) (Position, error) {
	f.lock()
	if f.start == nil {
		next := f.reader.request()
		next.start = true
		f.mu.Unlock()
		if err := f.reader.await(next, deadline); err != nil {
			return Position{}, err
		}
		f.lock()
	}
	defer f.mu.Unlock()
	return *f.start, nil
}

// isLong reports whether framing and writing entries may take a worker a millisecond.
func isLong(entries []*Entry) bool {
	const longest, eachEntry = 32 << 10, 512
	work := 0
	for _, e := range entries {
		if work += eachEntry + len(e.Packet); work > longest {
			return true
		}
	}
	return false
}

// frameAhead makes the frames of a long replay, and lets deliveries in between them.
func (f *Feed) frameAhead(request Request, entries []*Entry) {
	for i, space := len(entries)-1, request.MaxBytes; i >= 0 && space >= 0; i-- {
		space -= f.frameSize(entries[i], request.Frame)
	}
}

// frameSize takes the feed's lock.
func (f *Feed) frameSize(e *Entry, frame func(*Entry) *Frame) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(frame(e).Bytes)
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
		if wanted > 0 && f.extent() == partial {
			lacks.depth = f.depthFor(uint64(request.Backlog))
		}
		return slices.Clone(all[first:]), true, lacks
	}
	if first, ok := f.tail.indexAfter(since); ok {
		return slices.Clone(all[first:]), true, lacks
	}
	if distance := f.head.Seq - since.Seq; f.extent() != whole && distance > 0 && since.Seq < f.beforeTail().Seq {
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

// replay frames the newest entries that fit and follow any gap. A backlog may be cut short, but
// a follower that holds a position gets all or nothing.
func (f *Feed) replay(request Request, entries []*Entry, found bool) Replay {
	frames, from := make([]*Frame, len(entries)), f.head
	first := len(entries)
	for space := request.MaxBytes; first > 0; first-- {
		e := entries[first-1]
		frames[first-1] = request.Frame(e)
		if space -= len(frames[first-1].Bytes); space < 0 || e.IsGap() {
			break
		}
		from = e.Previous
	}
	if !found || first > 0 && request.Since != "" {
		return Replay{From: f.head, Missed: true}
	}
	return Replay{From: from, Frames: frames[first:]}
}
