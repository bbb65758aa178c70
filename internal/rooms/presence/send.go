package presence

import (
	"slices"
	"time"

	"github.com/pollmux/pollmux/internal/rooms/cluster"
)

const (
	everyone = "*"
	// maxPacket bounds the entries of one packet, as JSON, for a broker's limit of 64 KB.
	maxPacket = 56 << 10
	// A room answers at most once in answerGapPerEntry for each of its entries,
	// and at least once in maxAnswerGap.
	answerGapPerEntry = time.Millisecond
	minAnswerGap      = 20 * time.Millisecond
	maxAnswerGap      = time.Second
	// unsentVersion is skipped, so whoever hears a room's first change asks for a
	// snapshot. That shows the listeners that need the room's own beats.
	unsentVersion = 1
)

// packet is what nodes say to each other about one room; docs/formats.md has the
// format. With only Node and Version it is a beat.
type packet struct {
	// Node is drawn anew each time that a node takes the room up, so that no
	// pair of Node and Version is used twice.
	Node string `json:"node"`
	// From is the node whose heartbeat keeps the entries alive. An older release has none.
	From    cluster.ID `json:"from,omitempty"`
	Version uint64     `json:"version,omitempty"`
	Join    []*Entry   `json:"join,omitempty"`
	Leave   []string   `json:"leave,omitempty"`
	// Part counts from 1 to Parts in a snapshot, whose Join lists are all entries.
	Part  int `json:"part,omitempty"`
	Parts int `json:"parts,omitempty"`
	// Ask names the nodes that should send a snapshot.
	Ask []string `json:"ask,omitempty"`
}

// outbox is what a room has yet to send. It is turned into packets at the last
// moment, so it does not grow while the broker is slow.
type outbox struct {
	node    string
	version uint64
	changes changes
	asks    []string

	beatAt, answerAt time.Time // zero if none is planned
	answeredAt       time.Time
	sending          bool // send is queued or runs
}

func (o *outbox) idle() bool { return !o.sending && !o.changes.any() }

func (r *room) ask(node string) {
	if r.tracker.config.Link != nil && !slices.Contains(r.out.asks, node) {
		r.out.asks = append(r.out.asks, node)
		r.sendSoon()
	}
}

// answer plans one snapshot for all who ask until it leaves.
func (r *room) answer() {
	if r.out.answerAt.IsZero() {
		gap := min(max(time.Duration(r.own.Len())*answerGapPerEntry, minAnswerGap), maxAnswerGap)
		r.out.answerAt = time.Now().Add(max(gap-time.Since(r.out.answeredAt), 0))
		r.wakeAt(r.out.answerAt)
	}
}

// planBeat keeps the room's entries alive on the nodes of an older release.
func (r *room) planBeat() {
	r.out.beatAt = time.Time{}
	if r.heardOlder && r.own.Len() > 0 {
		r.out.beatAt = time.Now().Add(r.tracker.config.Timeout / 3)
		r.wakeAt(r.out.beatAt)
	}
}

func (r *room) sendSoon() {
	if !r.out.sending {
		r.out.sending = true
		r.tracker.sends.Add(r.send)
	}
}

func (r *room) send() {
	r.sendAsks()
	for _, p := range r.takePackets() {
		if r.publish(p) != nil {
			break // the others learn of the gap from the heartbeat
		}
	}

	t := r.tracker
	t.mu.Lock()
	defer t.mu.Unlock()
	r.out.sending = false
	if len(r.out.asks) > 0 {
		r.sendSoon()
	} else if r.out.changes.any() {
		r.batchSoon()
	}
	r.plan()
}

func (r *room) publish(p packet) error {
	p.Node, p.From = r.out.node, r.tracker.config.Node.ID()
	return r.tracker.config.Link.Send(r.name, marshal(p))
}

func (r *room) sendAsks() {
	t := r.tracker
	t.mu.Lock()
	asks, closed := r.out.asks, t.closed
	r.out.asks = nil
	t.mu.Unlock()
	if len(asks) == 0 || closed {
		return
	}
	began := time.Now()
	if err := r.publish(packet{Ask: asks}); slices.Contains(asks, everyone) {
		t.mu.Lock()
		defer t.mu.Unlock()
		r.inquiry.noteAsk(began, err)
	}
}

// takePackets returns the changes so far, and a snapshot or a beat if one is due.
// It holds the lock only for a moment at a time. So a snapshot may have later
// changes in it, which then come once more.
func (r *room) takePackets() (packets []packet) {
	t, o := r.tracker, &r.out
	t.mu.Lock()
	now, changed, empty := time.Now(), o.changes, r.own.Len() == 0
	o.changes = changes{}
	snapshotInstead := changed.overflow || changed.any() && empty
	withSnapshot := snapshotInstead || due(o.answerAt, now)
	var entries []*Entry
	if withSnapshot {
		o.answerAt, o.answeredAt = time.Time{}, now
		entries = t.collect(r.own.Len(), r.own.Values())
	}
	t.mu.Unlock()

	var snapshot []packet
	if !snapshotInstead {
		packets = cut(changed.split())
	}
	if withSnapshot {
		// The order makes all snapshots of a version alike, since a listener may get parts of several.
		if snapshot = cut(sorted(entries), nil); snapshot == nil {
			snapshot = make([]packet, 1)
		}
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return nil
	}
	for i := range packets {
		o.version++
		packets[i].Version = o.version
	}
	if snapshotInstead {
		o.version++
	}
	if changed.any() {
		t.digest.note(report{r.name, o.node, o.version, empty && len(entries) == 0})
	}
	for i, part := range snapshot {
		part.Version, part.Part, part.Parts = o.version, i+1, len(snapshot)
		packets = append(packets, part)
	}
	if len(packets) == 0 && due(o.beatAt, now) {
		packets = append(packets, packet{Version: o.version})
	}
	if len(packets) > 0 {
		r.planBeat()
	}
	return packets
}

// cut spreads joins and leaves over packets that every broker takes.
func cut(join []*Entry, leave []string) (packets []packet) {
	const syntax = len(`{"ref":"","key":,"info":},`)
	space := 0
	withSpace := func(size int) *packet {
		if size > space {
			packets, space = append(packets, packet{}), maxPacket
		}
		space -= size
		return &packets[len(packets)-1]
	}
	for _, e := range join {
		p := withSpace(syntax + len(e.Ref) + len(marshal(e.Key)) + len(e.Info))
		p.Join = append(p.Join, e)
	}
	for _, ref := range leave {
		p := withSpace(len(`"",`) + len(ref))
		p.Leave = append(p.Leave, ref)
	}
	return packets
}
