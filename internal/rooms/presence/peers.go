package presence

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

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
	version  uint64
	entries  table.Map[string, versioned]
	deadline time.Time // it is dropped if nothing comes by then

	stale   bool // a change was lost, and only a snapshot helps
	askedAt time.Time
	// parts is how many parts have come, without a gap, of the snapshot of version.
	parts int
}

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
	if r == nil || r.heardSince.IsZero() || in.Node == r.out.node {
		return nil
	}
	if slices.Contains(in.Ask, r.out.node) || r.own > 0 && slices.Contains(in.Ask, everyone) {
		r.answer()
	}
	if in.Version == 0 {
		return nil
	}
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
	if in.Node == "" || len(in.Node) > maxID || slices.ContainsFunc(in.Join, unfit) {
		return in, errors.New("the packet lacks an id, or passes a limit")
	}
	return in, nil
}

// hear applies a beat, a change or a part of a snapshot.
func (r *room) hear(in packet) (err error) {
	t, now := r.tracker, time.Now()
	p := r.peers[in.Node]
	if p == nil {
		if t.othersBytes+peerOverhead > MaxMemory {
			return errOthersFull
		}
		if r.peers == nil {
			r.peers = map[string]*peer{}
		}
		p = &peer{node: in.Node}
		r.peers[p.node] = p
		t.othersBytes += peerOverhead
	}
	p.deadline = now.Add(t.config.Timeout)
	r.wakeAt(p.deadline)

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
	partsToCome := in.Part < in.Parts && p.parts == in.Part
	if p.stale && !partsToCome && now.Sub(p.askedAt) >= min(maxAnswerGap, t.config.Timeout/4) {
		p.askedAt = now
		r.ask(p.node)
	}
	return err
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
	p.stale, p.parts = false, 0
	for e := range p.entries.Values() {
		if e.version != p.version {
			r.removeOther(p, e.Ref)
		}
	}
	return nil
}

func (r *room) apply(p *peer, in packet) (err error) {
	t := r.tracker
	for _, ref := range in.Leave {
		r.removeOther(p, ref)
	}
	for _, e := range in.Join {
		old := p.entries.Get(e.Ref).Entry
		growth := e.cost() - old.cost()
		switch {
		case old != nil && old.Key == e.Key && bytes.Equal(old.Info, e.Info):
			e = old
		case t.othersBytes+growth > MaxMemory:
			p.stale, p.parts, err = true, 0, errOthersFull
			continue
		default:
			t.othersBytes += growth
			r.changed(e.Ref, e)
		}
		p.entries.Put(e.Ref, versioned{e, in.Version})
	}
	return err
}

func (r *room) removeOther(p *peer, ref string) {
	if e := p.entries.Get(ref).Entry; e != nil {
		p.entries.Remove(ref)
		r.tracker.othersBytes -= e.cost()
		r.changed(ref, nil)
	}
}

func (r *room) dropPeer(p *peer) {
	for e := range p.entries.Values() {
		r.tracker.othersBytes -= e.cost()
		r.changed(e.Ref, nil)
	}
	r.tracker.othersBytes -= peerOverhead
	delete(r.peers, p.node)
}
