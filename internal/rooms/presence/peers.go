package presence

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/pollmux/pollmux/internal/rooms/cluster"
	"github.com/pollmux/pollmux/internal/table"
)

const (
	maxID = 64
	// peerOverhead stands for the memory of a peer beside its entries.
	peerOverhead = 512
)

var errOthersFull = fmt.Errorf("the presence of other nodes has reached its limit of %d MiB", MaxMemory>>20)

// peer is what this node knows of another's entries in one room.
type peer struct {
	node     string
	from     cluster.ID // empty for an older release
	version  uint64
	reported uint64 // the version that it is said to have reached
	entries  table.Map[string, versioned]
	bytes    int
	heardAt  time.Time
	deadline time.Time // for its next packet; zero while its node's heartbeat stands in

	stale   bool  // only a snapshot helps: none has come yet, or a change was lost
	failure error // why the last one did not
	askedAt time.Time
	// parts is how many parts have come, without a gap, of the snapshot of version.
	parts int
}

func (p *peer) behind() bool { return p.stale || p.version < p.reported }
func (p *peer) name() string { return cmp.Or(string(p.from), p.node) }

// versioned is an entry, and the last version of its node that named it.
type versioned struct {
	*Entry
	version uint64
}

// Receive takes what a Link of any node sent to a room.
func (t *Tracker) Receive(name string, content []byte) error {
	if !t.hears(name) {
		return nil
	}
	in, err := parsePacket(content)
	if err != nil {
		return fmt.Errorf("presence: %w", err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.rooms.Get(name)
	if r == nil || !r.heard || in.Node == r.out.node || t.config.Node.State(in.From) == cluster.Left {
		return nil
	}
	if in.From == "" {
		t.olderHeardAt, r.heardOlder = time.Now(), true
		if r.out.beatAt.IsZero() {
			r.planBeat()
		}
	}
	if slices.Contains(in.Ask, r.out.node) || r.own.Len() > 0 && slices.Contains(in.Ask, everyone) {
		r.answer()
	}
	if in.Version == 0 {
		return nil
	}
	defer r.review()
	return r.hear(in)
}

func (t *Tracker) hears(name string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.rooms.Get(name) != nil
}

func parsePacket(content []byte) (in packet, err error) {
	if !utf8.Valid(content) {
		return in, errors.New("the packet is not UTF-8")
	}
	if err := json.Unmarshal(content, &in); err != nil {
		return in, err
	}
	unfit := func(e *Entry) bool {
		return e == nil || e.Ref == "" || len(e.Ref) > maxID || len(e.Key) > MaxKey || len(e.Info) > MaxInfo
	}
	if in.Node == "" || len(in.Node) > maxID || len(in.From) > maxID || slices.ContainsFunc(in.Join, unfit) {
		return in, errors.New("the packet lacks an id, or passes a limit")
	}
	return in, nil
}

// peer finds or adds one that was just heard of.
func (r *room) peer(node string, from cluster.ID) (*peer, error) {
	t, p := r.tracker, r.peers[node]
	if p == nil {
		if t.othersBytes+peerOverhead > MaxMemory {
			return nil, errOthersFull
		}
		if r.peers == nil {
			r.peers = map[string]*peer{}
		}
		p = &peer{node: node, from: from, stale: true}
		r.peers[node] = p
		r.account(p, peerOverhead)
	}
	p.heardAt = time.Now()
	p.deadline = p.heardAt.Add(t.config.Timeout)
	r.wakeAt(p.deadline)
	return p, nil
}

func (r *room) account(p *peer, growth int) {
	p.bytes += growth
	r.tracker.othersBytes += growth
}

// hear applies a beat, a change or a part of a snapshot.
func (r *room) hear(in packet) error {
	p, err := r.peer(in.Node, in.From)
	if err != nil {
		return err
	}
	switch {
	case in.Version < p.version, in.Version == p.version && (in.Parts == 0 || !p.stale):
		// Nothing in it is new.
	case in.Parts > 0:
		err = r.applyPart(p, in)
	default:
		isChange := len(in.Join)+len(in.Leave) > 0
		p.stale = p.stale || !isChange || in.Version != p.version+1
		p.version, p.parts = in.Version, 0
		err = r.apply(p, in)
	}
	if partsToCome := in.Part < in.Parts && p.parts == in.Part; partsToCome {
		p.askedAt = p.heardAt
	} else if p.stale {
		r.askPeer(p, p.heardAt)
	}
	return err
}

func (r *room) askPeer(p *peer, now time.Time) {
	if now.Sub(p.askedAt) >= r.tracker.askGap() {
		p.askedAt = now
		r.ask(p.node)
	}
}

// applyPart takes the entries of a snapshot as they come. After its last part,
// those that it did not name have left.
func (r *room) applyPart(p *peer, in packet) error {
	if in.Version > p.version {
		p.version, p.parts, p.stale = in.Version, 0, true
	}
	if in.Part == p.parts+1 {
		p.parts++
	}
	if err := r.apply(p, in); err != nil || p.parts < in.Parts {
		return err
	}
	for e := range sliced(r.tracker, p.entries.Values()) {
		if r.peers[p.node] != p {
			break
		} else if e.version != p.version {
			r.removeOther(p, e.Ref)
		}
	}
	p.stale, p.parts, p.failure = false, 0, nil
	return nil
}

func (r *room) apply(p *peer, in packet) (err error) {
	for _, ref := range in.Leave {
		r.removeOther(p, ref)
	}
	for _, e := range in.Join {
		old := p.entries.Get(e.Ref).Entry
		growth := e.cost() - old.cost()
		switch {
		case old != nil && old.Key == e.Key && bytes.Equal(old.Info, e.Info):
			e = old
		case r.tracker.othersBytes+growth > MaxMemory:
			p.stale, p.parts, p.failure, err = true, 0, errOthersFull, errOthersFull
			continue
		default:
			r.account(p, growth)
			r.changed(e.Ref, e)
		}
		p.entries.Put(e.Ref, versioned{e, in.Version})
	}
	return err
}

func (r *room) removeOther(p *peer, ref string) {
	if e := p.entries.Get(ref).Entry; e != nil {
		p.entries.Remove(ref)
		r.account(p, -e.cost())
		r.changed(ref, nil)
	}
}

// expire drops a peer that has been silent in the room, unless it has entries and
// its node is alive.
func (r *room) expire(p *peer) {
	if (p.entries.Len() > 0 || p.behind()) && r.tracker.config.Node.State(p.from) == cluster.Alive {
		p.deadline = time.Time{}
	} else {
		r.dropPeer(p)
	}
}

func (r *room) dropPeer(p *peer) {
	if p.entries.Len() > 0 && r.tracker.config.Node.CutOff() != nil {
		r.news.becomePartial() // its node may be alive
	}
	for e := range p.entries.Values() {
		if r.changed(e.Ref, nil); r.news.watchers == 0 || r.news.changes.overflow {
			break // nobody is told of each
		}
	}
	r.account(p, -p.bytes)
	delete(r.peers, p.node)
}
