// Package presence keeps the list of tracked connections of each room, over all nodes.
//
// A node owns the entries of its own connections, and tells the others of changes on
// the room's channel, under a version that rises by one. Its heartbeat keeps them
// alive, and names the rooms that changed. A node that is behind asks for a snapshot,
// and one that takes a room up, or misses a heartbeat, checks by a call who has
// entries. So every list converges without a store, over a broker that loses packets.
package presence

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms/cluster"
	"github.com/pollmux/pollmux/internal/table"
	"github.com/pollmux/pollmux/internal/workqueue"
)

const (
	// MaxKey and MaxInfo bound the parts of an entry, in bytes.
	MaxKey  = 256
	MaxInfo = 1 << 10
	// MaxListed is the size of the longest list that watchers start with, and
	// maxKeptList that of the longest that they keep.
	MaxListed   = 1000
	maxKeptList = 1200
	// MaxMemory bounds this node's entries and their rooms, and once more the
	// entries of other nodes.
	MaxMemory = 256 << 20

	// These stand for the memory of an entry and of a room beside their texts.
	entryOverhead = 192
	roomOverhead  = 1536

	// batchTime is how long changes gather before they are told.
	batchTime = 100 * time.Millisecond
	// farewellTime is how long Close waits for the broker to take one more farewell.
	farewellTime = 2 * time.Second
)

var errFull = fmt.Errorf("pollmux: presence on this node has reached its limit of %d MiB", MaxMemory>>20)

// Entry is one tracked connection. It never changes once it is in a room.
type Entry struct {
	Ref  string          `json:"ref"`
	Key  string          `json:"key"`
	Info json.RawMessage `json:"info"`
}

func (e *Entry) cost() int {
	if e == nil {
		return 0
	}
	return entryOverhead + len(e.Ref) + len(e.Key) + len(e.Info)
}

// NewEntry returns an entry for Track, with info as JSON.
func NewEntry(key string, info any) (*Entry, error) {
	encoded, err := json.Marshal(info)
	switch {
	case err != nil:
		return nil, fmt.Errorf("pollmux: presence info: %w", err)
	case len(encoded) > MaxInfo:
		return nil, fmt.Errorf("pollmux: presence info is %d bytes of JSON, and the limit is %d", len(encoded), MaxInfo)
	case len(key) > MaxKey:
		return nil, fmt.Errorf("pollmux: presence key is longer than %d bytes", MaxKey)
	case !utf8.ValidString(key) || !utf8.Valid(encoded):
		return nil, errors.New("pollmux: presence key and info must be valid UTF-8")
	}
	return &Entry{Key: strings.Clone(key), Info: encoded}, nil
}

func randomID() string {
	var id [9]byte
	rand.Read(id[:])
	return base64.RawURLEncoding.EncodeToString(id[:])
}

func sorted(entries []*Entry) []*Entry {
	slices.SortFunc(entries, func(a, b *Entry) int { return cmp.Or(cmp.Compare(a.Key, b.Key), cmp.Compare(a.Ref, b.Ref)) })
	return entries
}

// Member stands for a connection. It is comparable, and only the Audience looks into it.
type Member any

// Audience is the watchers on this node. For one room its methods are called one
// at a time, with no lock held. data is the JSON that clients get.
type Audience interface {
	// Tell sends data to those who have been welcomed.
	Tell(room string, data []byte)
	// Welcome sends new watchers their first data.
	Welcome(room string, watchers []Member, data []byte)
}

// Link reaches the other nodes.
type Link interface {
	// Claim has a room's packets given to Receive until the same number of calls of Release.
	Claim(room string) error
	Release(room string)
	// Send publishes content. It logs an error, too.
	Send(room string, content []byte) error
}

// Config is what a Tracker needs.
type Config struct {
	Timeout  time.Duration
	Audience Audience
	// Node has not started yet.
	Node *cluster.Node
	// Link is nil without a broker.
	Link Link
}

// Tracker is the presence of one node. It is safe for concurrent use.
type Tracker struct {
	config        Config
	sends, checks workqueue.Queue

	mu                    sync.Mutex // guards the rest, and all rooms
	rooms                 table.Map[string, *room]
	ownBytes, othersBytes int
	lingering             int
	closed                bool

	digest    digest
	unchecked []*room
	// rechecks has the nodes that are being asked about all rooms: true if once more.
	rechecks     map[cluster.ID]bool
	began        time.Time // when the first room was heard
	olderHeardAt time.Time
}

// NewTracker returns a tracker with no rooms. It starts no goroutine.
func NewTracker(config Config) *Tracker {
	t := &Tracker{config: config, rechecks: map[cluster.ID]bool{}}
	config.Node.Observe(observer{t})
	config.Node.Handle(checkMethod, t.answerCheck)
	return t
}

// Track adds or replaces the entry of a member, and keeps e. With a Link, the
// caller has claimed the room until Leave. The same holds for Watch.
func (t *Tracker) Track(name string, m Member, e *Entry) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	r, a, err := t.attend(name, m, e)
	if err != nil {
		return err
	}
	switch old := a.entry; {
	case old == nil:
		e.Ref = randomID()
	case old.Key == e.Key && bytes.Equal(old.Info, e.Info):
		return nil
	default:
		e.Ref = old.Ref
	}
	r.setOwn(a, e)
	return nil
}

// Watch has a member welcomed with the next batch, and told of changes from then on.
func (t *Tracker) Watch(name string, m Member) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	r, a, err := t.attend(name, m, nil)
	if err == nil {
		r.addWatcher(m, a)
	}
	return err
}

// attend finds or adds a member, if there is memory for that and for the entry e.
func (t *Tracker) attend(name string, m Member, e *Entry) (r *room, a *attendee, err error) {
	growth := e.cost()
	if r = t.rooms.Get(name); r == nil {
		growth += roomOverhead + len(name)
	} else if a = r.attendees.Get(m); a != nil {
		growth -= a.entry.cost()
	}
	switch {
	case t.closed:
		return nil, nil, protocol.ErrClosed
	case growth > 0 && t.ownBytes+growth > MaxMemory:
		return nil, nil, errFull
	case a == nil:
		r, a = t.listen(name), new(attendee)
		r.attendees.Put(m, a)
	}
	return r, a, nil
}

// Leave ends a member's entry and its watching.
func (t *Tracker) Leave(name string, m Member) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.rooms.Get(name)
	if r == nil || r.attendees.Get(m) == nil {
		return
	}
	a := r.attendees.Get(m)
	r.attendees.Remove(m)
	r.removeWatcher(m, a)
	if a.entry != nil {
		r.setOwn(a, nil)
	}
	r.retireIfUnused()
}

// Close stops all timers, and tells the nodes of an older release that this one's
// entries have left. The others learn that from the Node.
func (t *Tracker) Close() {
	var owed []*room
	t.mu.Lock()
	t.closed = true
	for r := range sliced(t, t.rooms.Values()) {
		r.timer.Stop()
		if r.whole != nil {
			close(r.whole)
			r.whole = nil
		}
		if r.heardOlder && r.out.version > unsentVersion {
			owed = append(owed, r)
		}
	}
	t.mu.Unlock()

	outcomes := make(chan error, len(owed))
	for _, r := range owed { // no version changes once closed is set
		t.sends.Add(func() { outcomes <- r.publish(packet{Version: r.out.version + 1, Part: 1, Parts: 1}) })
	}
	for range owed {
		select {
		case <-outcomes: //nolint:errcheck // the link has logged it
		case <-time.After(farewellTime):
			return
		}
	}
}

// marshal encodes this package's own types, whose raw JSON has been checked.
func marshal(v any) []byte {
	encoded, _ := json.Marshal(v)
	return encoded
}
