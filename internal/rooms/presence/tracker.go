// Package presence keeps the list of tracked connections of each room, over all nodes.
//
// A node owns the entries of its own connections, and tells the others of changes
// under a version that rises by one. A node that sees a version skipped asks for a
// snapshot, and one that hears nothing for the timeout drops the silent node's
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
	"github.com/pollmux/pollmux/internal/runner"
	"github.com/pollmux/pollmux/internal/table"
	"github.com/pollmux/pollmux/internal/workqueue"
)

const (
	// MaxKey and MaxInfo bound the parts of an entry, in bytes.
	MaxKey  = 256
	MaxInfo = 1 << 10
	// MaxListed is the size of the longest list that watchers get.
	MaxListed = 1000
	// MaxMemory bounds this node's entries and their rooms, and once more the
	// entries of other nodes.
	MaxMemory = 256 << 20

	// These stand for the memory of an entry and of a room beside their texts.
	entryOverhead = 192
	roomOverhead  = 1536

	// batchTime is how long changes gather before they are told.
	batchTime = 100 * time.Millisecond
	// answerTime is how long List gives other nodes to answer.
	answerTime = 500 * time.Millisecond
	// maxLingering bounds the rooms that stay heard after a List.
	maxLingering = 1024
	// farewellTime is how long Close tries to tell the other nodes.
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
	// Send publishes content, or logs why it could not.
	Send(room string, content []byte)
}

// Config is what a Tracker needs.
type Config struct {
	Timeout  time.Duration
	Audience Audience
	// Link is nil without a broker.
	Link Link
}

// Tracker is the presence of one node. It is safe for concurrent use.
type Tracker struct {
	config Config
	sends  workqueue.Queue

	mu                    sync.Mutex // guards the rest, and all rooms
	rooms                 table.Map[string, *room]
	ownBytes, othersBytes int
	lingering             int
	closed                bool
}

// NewTracker returns a tracker with no rooms. It starts no goroutine.
func NewTracker(config Config) *Tracker { return &Tracker{config: config} }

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

// List returns the entries of a room. If the node has not been hearing
// the room, it waits for the other nodes to answer.
func (t *Tracker) List(name string) (entries []*Entry, err error) {
	entries, ok := t.listIfKnown(name)
	if !ok {
		runner.Await(func() { entries, err = t.listAfterAsking(name) })
	}
	return entries, err
}

func (t *Tracker) listIfKnown(name string) ([]*Entry, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.rooms.Get(name)
	switch {
	case r == nil:
		return nil, t.config.Link == nil
	case t.config.Link != nil && (r.heardSince.IsZero() || time.Since(r.heardSince) < answerTime):
		return nil, false
	case !r.lingerUntil.IsZero():
		r.lingerUntil = time.Now().Add(t.config.Timeout)
	}
	return r.entries(), true
}

// listAfterAsking leaves the room heard for a while, so that the next call need not wait.
func (t *Tracker) listAfterAsking(name string) ([]*Entry, error) {
	if err := t.config.Link.Claim(name); err != nil {
		return nil, err
	}
	t.mu.Lock()
	r := t.listen(name)
	r.listers++
	wait := answerTime - time.Since(r.heardSince)
	t.mu.Unlock()

	time.Sleep(wait)

	t.mu.Lock()
	defer t.mu.Unlock()
	entries := r.entries()
	r.listers--
	if r.lingerUntil.IsZero() && t.lingering < maxLingering && !t.closed {
		t.lingering++
		r.lingerUntil = time.Now().Add(t.config.Timeout)
		r.wakeAt(r.lingerUntil)
	} else {
		t.config.Link.Release(name)
		r.retireIfUnused()
	}
	return entries, nil
}

// Close tells the other nodes that this one's entries have left, and stops all timers.
func (t *Tracker) Close() {
	var farewells sync.WaitGroup
	t.mu.Lock()
	t.closed = true
	for r := range t.rooms.Values() {
		r.timer.Stop()
		if r.out.version > 0 {
			last := packet{Node: r.out.node, Version: r.out.version + 1, Part: 1, Parts: 1}
			farewells.Add(1)
			t.sends.Add(func() {
				defer farewells.Done()
				t.config.Link.Send(r.name, marshal(last))
			})
		}
	}
	t.mu.Unlock()

	done := make(chan struct{})
	go func() {
		farewells.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(farewellTime):
	}
}

// marshal encodes this package's own types, whose raw JSON has been checked.
func marshal(v any) []byte {
	encoded, _ := json.Marshal(v)
	return encoded
}
