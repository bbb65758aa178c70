package history

import (
	"sync"

	"github.com/pollmux/pollmux/internal/runner"
)

// Feed is a kept room on this node.
type Feed struct {
	keeper *Keeper
	room   string
	reader *reader // nil without a log

	// mu orders deliveries and the seating of followers.
	mu   sync.Mutex
	head Position // zero until the log has been read
	// start is the position before the room's first message, or zero if that is lost.
	// It is nil until the log has been asked.
	start *Position

	// Guarded by the keeper's lock.
	holds int
	tail  tail
}

func (k *Keeper) newFeed(room string) *Feed {
	f := &Feed{keeper: k, room: room}
	if k.config.Log != nil {
		f.reader = newReader(f)
	} else {
		f.head = Position{Seq: 1, Tag: newTag()}
		f.start = new(f.head)
	}
	return f
}

// Room returns the room's name.
func (f *Feed) Room() string { return f.room }

// lock takes the feed's lock for a caller that may be a handler. The lock is held
// for microseconds as a rule, so trying for that long spares most the cost of Await.
func (f *Feed) lock() {
	for range 20_000 {
		if f.mu.TryLock() {
			return
		}
	}
	runner.Await(func() {
		f.mu.Lock()
		defer f.mu.Unlock() // Await itself runs without it
	})
	f.mu.Lock()
}

func (f *Feed) unlockAndSettle() {
	f.mu.Unlock()
	f.keeper.config.Audience.Settle(f)
}

// append is Publish without a log.
func (f *Feed) append(key string, packet []byte, deliver func(*Feed, *Entry) error) error {
	f.lock()
	defer f.unlockAndSettle()
	if key != "" && !f.keeper.useKey(f.room, key) {
		return nil
	}
	e := &Entry{At: Position{Seq: f.head.Seq + 1, Tag: newTag()}, Packet: packet}
	f.advance(e)
	return deliver(f, e)
}

// advance makes e the head. The caller holds the lock, and delivers e.
func (f *Feed) advance(e *Entry) {
	e.Previous, f.head = f.head, e.At
	f.keeper.extend(f, e)
}

// Frame returns the frame of e in a format, which render makes if it is the
// first use. All deliveries and replays share it. The feed must be locked.
func (f *Feed) Frame(e *Entry, format uint8, render func() Frame) *Frame {
	for i := range e.frames {
		if e.frames[i].Format == format {
			return &e.frames[i]
		}
	}
	frame := render()
	frame.Format = format
	e.frames = append(e.frames, frame)
	f.keeper.charge(e, frameOverhead+cap(frame.Bytes))
	return &e.frames[len(e.frames)-1]
}
