package presence

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pollmux/pollmux/internal/rooms/cluster"
)

const (
	checkMethod = "presence"
	// maxChecked is the number of rooms in one call.
	maxChecked = 1000
	// checkTime ends before wholeTime, so that List can name the node that did not answer.
	checkTime = wholeTime - time.Second
	// maxDigest bounds the rooms in one heartbeat.
	maxDigest = 4000
)

// report says where a node's entries in one room stand.
type report struct {
	Room    string `json:"room"`
	Node    string `json:"node"`
	Version uint64 `json:"version"`
	Empty   bool   `json:"empty,omitempty"`
}

// reports is the answer to a check, with those of its rooms in which the node has
// entries, and the news of a heartbeat, with the rooms that changed since the last.
type reports struct {
	Rooms []report `json:"rooms,omitempty"`
	// TooMany stands for more rooms than a heartbeat holds.
	TooMany bool `json:"tooMany,omitempty"`
	// Older says that a node of an older release was heard lately.
	Older bool `json:"older,omitempty"`
}

// digest gathers the news for the next heartbeat.
type digest struct {
	byNode  map[string]report
	tooMany bool
}

func (d *digest) note(latest report) {
	switch {
	case d.tooMany:
	case d.byNode == nil:
		d.byNode = map[string]report{latest.Node: latest}
	case len(d.byNode) < maxDigest:
		d.byNode[latest.Node] = latest
	default:
		*d = digest{tooMany: true}
	}
}

// observer is the tracker as it rides on the heartbeats.
type observer struct{ *Tracker }

func (t observer) News() []byte {
	t.mu.Lock()
	d := t.digest
	t.digest = digest{}
	t.mu.Unlock()
	if d.byNode == nil && !d.tooMany {
		return nil
	}
	return marshal(reports{Rooms: slices.Collect(maps.Values(d.byNode)), TooMany: d.tooMany})
}

func (t observer) Heard(from cluster.ID, news []byte, missed bool) {
	var in reports
	unreadable := len(news) > 0 && json.Unmarshal(news, &in) != nil
	t.mu.Lock()
	defer t.mu.Unlock()
	_ = t.takeReports(from, in.Rooms) // the room's next check meets it again
	if missed || unreadable || in.TooMany {
		t.recheckSoon(from)
	}
}

func (t observer) Gone(id cluster.ID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for r := range sliced(t.Tracker, t.rooms.Values()) {
		for _, p := range r.peers {
			if p.from == id && t.config.Node.State(id) != cluster.Alive {
				r.dropPeer(p)
				r.review()
			}
		}
	}
}

// answerCheck is the handler of checkMethod.
func (t *Tracker) answerCheck(_ context.Context, request []byte) ([]byte, error) {
	var names []string
	if err := json.Unmarshal(request, &names); err != nil {
		return nil, fmt.Errorf("presence: %w", err)
	}
	t.mu.Lock()
	out := reports{Older: t.olderAround()}
	for name := range sliced(t, slices.Values(names)) {
		if r := t.rooms.Get(name); r != nil && r.own.Len() > 0 {
			out.Rooms = append(out.Rooms, report{Room: name, Node: r.out.node, Version: r.out.version})
		}
	}
	t.mu.Unlock()
	return marshal(out), nil
}

func (t *Tracker) takeReports(from cluster.ID, all []report) (failure error) {
	if from == t.config.Node.ID() || t.config.Node.State(from) == cluster.Left {
		return nil
	}
	for in := range sliced(t, slices.Values(all)) {
		r := t.rooms.Get(in.Room)
		if r == nil || !r.heard || in.Node == "" || len(in.Node) > maxID {
			continue
		}
		if in.Empty {
			_ = r.hear(packet{Node: in.Node, From: from, Version: in.Version, Part: 1, Parts: 1}) // it adds no entry
		} else if p, err := r.peer(in.Node, from); err != nil {
			r.inquiry.reported, failure = false, err
		} else {
			p.reported = max(p.reported, in.Version)
		}
		r.review()
	}
	return failure
}

// takeAnswer applies what a node said of some rooms, which it was asked about at began.
func (t *Tracker) takeAnswer(from cluster.ID, body []byte, checked []*room, began time.Time) error {
	var in reports
	if err := json.Unmarshal(body, &in); err != nil {
		return fmt.Errorf("the answer of node %s: %w", from, err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	err := t.takeReports(from, in.Rooms)
	for r := range sliced(t, slices.Values(checked)) {
		r.inquiry.olderReported = r.inquiry.olderReported || in.Older
		for _, p := range r.peers {
			if p.from == from && p.heardAt.Before(began) {
				r.dropPeer(p)
			}
		}
	}
	return err
}

// checkSoon has all nodes asked whether they have entries in the room. Rooms that
// come up together share a call.
func (r *room) checkSoon() {
	if t := r.tracker; !r.checking {
		r.checking = true
		if t.unchecked = append(t.unchecked, r); len(t.unchecked)%maxChecked == 1 {
			t.checks.Add(t.check)
		}
	}
}

func (t *Tracker) check() {
	t.mu.Lock()
	count := min(len(t.unchecked), maxChecked)
	checked := slices.Clone(t.unchecked[:count])
	clear(t.unchecked[:count])
	if t.unchecked = t.unchecked[count:]; len(t.unchecked) == 0 {
		t.unchecked = nil
	}
	t.mu.Unlock()

	began := time.Now()
	ctx, cancel := context.WithTimeout(context.Background(), checkTime)
	defer cancel()
	answers, failure := t.config.Node.CallAll(ctx, checkMethod, namesOf(checked))
	for _, a := range answers {
		if a.Err == nil {
			failure = cmp.Or(failure, t.takeAnswer(a.Node, a.Body, checked, began))
		}
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	for r := range sliced(t, slices.Values(checked)) {
		q := &r.inquiry
		r.checking = false
		if r.heard && q.began.After(began) { // it was taken up anew
			r.checkSoon()
		} else {
			q.reported, q.failure = q.reported || failure == nil, failure
		}
		r.review()
	}
}

func namesOf(rooms []*room) []byte {
	names := make([]string, len(rooms))
	for i, r := range rooms {
		names[i] = r.name
	}
	return marshal(names)
}

// recheckSoon has one node asked about every room here, since some of its news were lost.
func (t *Tracker) recheckSoon(node cluster.ID) {
	if _, running := t.rechecks[node]; !running {
		go t.recheck(node)
	}
	t.rechecks[node] = true
}

func (t *Tracker) recheck(node cluster.ID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.rechecks[node] && !t.closed && t.config.Node.State(node) == cluster.Alive {
		t.rechecks[node] = false
		all := slices.Collect(sliced(t, t.rooms.Values()))
		t.mu.Unlock()
		err := t.checkOn(node, all)
		t.mu.Lock()
		t.rechecks[node] = t.rechecks[node] || err != nil
	}
	delete(t.rechecks, node)
	for r := range sliced(t, t.rooms.Values()) {
		r.review()
	}
}

// checkOn asks one node about some rooms. It is slow to fail, so it may be repeated at once.
func (t *Tracker) checkOn(node cluster.ID, all []*room) error {
	for checked := range slices.Chunk(all, maxChecked) {
		began := time.Now()
		ctx, cancel := context.WithTimeout(context.Background(), checkTime)
		body, err := t.config.Node.Call(ctx, node, checkMethod, namesOf(checked))
		cancel()
		if err == nil {
			err = t.takeAnswer(node, body, checked, began)
		}
		if err != nil {
			time.Sleep(batchTime)
			return err
		}
	}
	return nil
}
