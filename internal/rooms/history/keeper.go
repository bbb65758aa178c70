// Package history gives the entries of each kept room to a node once and in
// order, and keeps the newest of them for clients that return.
//
// A node has one Feed for each such room, and no state for each client. The
// feed's head is the last entry that it delivered, and its tail the entries up
// to there. Without a broker the tail is the whole log. With one, an entry that
// does not follow the head makes the feed read the log from the head on: it
// then delivers the gap or, if the head is gone, says that something was missed.
//
// A feed's lock comes before the locks of its Audience, and the keeper's lock
// after all others. None is held during a call to the log.
package history

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/internal/table"
	"github.com/pollmux/pollmux/internal/workqueue"
)

// maxQuiet is how long a room goes without a word from the broker before its
// feed reads the log, which finds a last message that was lost.
const maxQuiet = 15 * time.Second

// Log is a broker's log whose calls return by their deadline.
type Log interface {
	// Append reports false for a repeat of key, which may be empty for none.
	Append(deadline time.Time, room, key string, tag uint64, packet []byte) (added bool, err error)
	Read(deadline time.Time, room string, from Position, limit, maxBytes int) (broker.Page, error)
	Start(deadline time.Time, room string) (Position, error)
	Restored() <-chan struct{}
}

// Retention returns what to ask of a broker for a history's size and ttl. A room's
// last read may be a quiet spell before its last member leaves.
func Retention(size int, ttl time.Duration) broker.Retention {
	return broker.Retention{Size: size, TTL: max(ttl, ttl+quietFor(ttl))}
}

func quietFor(ttl time.Duration) time.Duration { return max(min(maxQuiet, ttl/3), time.Millisecond) }

// Audience is the members of the rooms on this node.
type Audience interface {
	// Deliver queues the next entry for them. The feed is locked.
	Deliver(f *Feed, e *Entry)
	// Missed tells them that the room goes on from head. The feed is locked.
	Missed(f *Feed, head Position)
	// Settle follows the other two, with no lock held. It slows the caller down
	// if too much is queued.
	Settle(f *Feed)
}

// Config is what a Keeper needs.
type Config struct {
	Size     int
	TTL      time.Duration
	Audience Audience
	// ReplayBytes bounds the frames of any replay.
	ReplayBytes int
	// Log is nil without a broker.
	Log Log
	// Timeout bounds the reads that no caller gave a deadline.
	Timeout time.Duration
	// Report is told of a failure that no call returns.
	Report func(what string, err error)
}

// Keeper holds the feeds of one node. It is safe for concurrent use.
type Keeper struct {
	config Config
	quiet  time.Duration

	checks       workqueue.Queue
	waitingBytes atomic.Int64
	pageBytes    atomic.Int64 // what the way to the broker is thought to carry in time
	watch        sync.Once
	closed       chan struct{}

	mu     sync.Mutex // guards the rest, and each feed's holds and tail
	feeds  table.Map[string, *Feed]
	memory memory
	keys   usedKeys       // without a log
	stuck  map[*Feed]bool // those that failed to catch up
}

// NewKeeper returns a keeper with no feeds. It starts no goroutine.
func NewKeeper(config Config) *Keeper {
	k := &Keeper{config: config, quiet: quietFor(config.TTL), closed: make(chan struct{}), stuck: map[*Feed]bool{}}
	k.pageBytes.Store(largestPage)
	return k
}

// Close ends the keeper's background work. It is called once.
func (k *Keeper) Close() {
	close(k.closed)
	k.mu.Lock()
	defer k.mu.Unlock()
	k.dropIdle(func(*Feed) bool { return true })
	if k.memory.expiry != nil {
		k.memory.expiry.Stop()
	}
	k.keys.forget()
}

func (k *Keeper) isClosed() bool {
	select {
	case <-k.closed:
		return true
	default:
		return false
	}
}

// Hold returns the feed of a room, which runs until each Hold has had its
// Release. With a log, the node must be subscribed to the room for that long.
func (k *Keeper) Hold(room string, deadline time.Time) (*Feed, error) {
	f := k.hold(room)
	if f.reader != nil {
		k.watch.Do(func() { go k.checkAfterOutages() })
		if err := f.reader.awaitHead(deadline); err != nil {
			f.Release()
			return nil, err
		}
	}
	return f, nil
}

func (k *Keeper) hold(room string) *Feed {
	k.mu.Lock()
	defer k.mu.Unlock()
	f := k.feeds.Get(room)
	if f == nil {
		f = k.newFeed(strings.Clone(room))
		k.feeds.Put(f.room, f)
	}
	k.markBusy(f)
	f.holds++
	return f
}

// Release undoes one Hold. It never waits, and takes no feed's lock.
func (f *Feed) Release() {
	k := f.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	switch f.holds--; {
	case f.holds > 0:
	case f.reader != nil || k.isClosed():
		k.drop(f)
	default:
		k.markIdle(f)
	}
}

func (k *Keeper) find(room string) *Feed {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.feeds.Get(room)
}

// Publish appends a packet to a room's log, and keeps it. If the room has a feed
// on this node, Publish returns once the entry has been delivered there, which
// deliver then does in place of the Audience, and returns its error.
// It does nothing for a repeat of key, which may be empty for none.
func (k *Keeper) Publish(room, key string, packet []byte, deadline time.Time, deliver func(*Feed, *Entry) error) error {
	if k.config.Log != nil {
		return k.append(room, key, packet, deadline, deliver)
	}
	f := k.hold(room)
	defer f.Release()
	return f.append(key, packet, deliver)
}

// Position returns the position of the newest entry of a room's log.
func (k *Keeper) Position(room string, deadline time.Time) (Position, error) {
	if k.config.Log != nil {
		page, err := k.config.Log.Read(deadline, room, Position{}, 0, 1)
		return page.Head, err
	}
	f := k.hold(room)
	defer f.Release()
	f.lock()
	defer f.mu.Unlock()
	return f.head, nil
}

// Receive takes an entry from the broker, and keeps it. It reports whether the
// room has a feed.
func (k *Keeper) Receive(room string, e *Entry) bool {
	f := k.find(room)
	if f == nil || f.reader == nil {
		return false
	}
	f.mu.Lock()
	f.reader.accept(e)
	f.unlockAndSettle()
	return true
}

// Stuck counts the rooms that may lack entries, and whose reads fail.
func (k *Keeper) Stuck() int {
	k.mu.Lock()
	defer k.mu.Unlock()
	return len(k.stuck)
}

func (k *Keeper) setStuck(f *Feed, stuck bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if stuck && !f.tail.dropped {
		k.stuck[f] = true
	} else {
		delete(k.stuck, f)
	}
}

func (k *Keeper) checkAfterOutages() {
	for restored := k.config.Log.Restored(); ; {
		select {
		case <-restored:
			for _, f := range k.allFeeds() {
				f.reader.queueCheck()
			}
		case <-k.closed:
			return
		}
	}
}

func (k *Keeper) allFeeds() []*Feed {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.Collect(k.feeds.Values())
}
