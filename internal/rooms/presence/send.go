package presence

import (
	"slices"
	"time"
)

const (
	everyone = "*"
	// maxPacket bounds the entries of one packet, as JSON.
	maxPacket = 240 << 10
	// A room answers at most once in answerGapPerEntry for each of its entries,
	// and at least once in maxAnswerGap.
	answerGapPerEntry = time.Millisecond
	minAnswerGap      = 20 * time.Millisecond
	maxAnswerGap      = time.Second
)

// packet is what nodes say to each other about one room; docs/rooms.md has the
// format. With only Node and Version it is a beat.
type packet struct {
	// Node is drawn anew each time that a node takes the room up, so that no
	// pair of Node and Version is used twice.
	Node    string   `json:"node"`
	Version uint64   `json:"version,omitempty"`
	Join    []*Entry `json:"join,omitempty"`
	Leave   []string `json:"leave,omitempty"`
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
		gap := min(max(time.Duration(r.own)*answerGapPerEntry, minAnswerGap), maxAnswerGap)
		r.out.answerAt = time.Now().Add(max(gap-time.Since(r.out.answeredAt), 0))
		r.wakeAt(r.out.answerAt)
	}
}

func (r *room) sendSoon() {
	if !r.out.sending {
		r.out.sending = true
		r.tracker.sends.Add(r.send)
	}
}

func (r *room) send() {
	t := r.tracker
	t.mu.Lock()
	packets := r.takePackets()
	t.mu.Unlock()

	for _, p := range packets {
		t.config.Link.Send(r.name, marshal(p))
	}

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

func (r *room) takePackets() (packets []packet) {
	o, now := &r.out, time.Now()
	asks, changed := o.asks, o.changes
	o.asks, o.changes = nil, changes{}
	if r.tracker.closed {
		return nil
	}
	for _, p := range cut(changed.split()) {
		o.version++
		p.Version = o.version
		packets = append(packets, p)
	}
	if changed.overflow {
		o.version++
	}
	if changed.overflow || due(o.answerAt, now) {
		packets = append(packets, r.snapshot()...)
		o.answerAt, o.answeredAt = time.Time{}, now
	}
	if len(packets) == 0 && due(o.beatAt, now) {
		packets = append(packets, packet{Version: o.version})
	}
	if r.own == 0 {
		o.beatAt = time.Time{}
	} else if len(packets) > 0 {
		o.beatAt = now.Add(r.tracker.config.Timeout / 3)
	}
	if len(asks) > 0 {
		packets = append(packets, packet{Ask: asks})
	}
	for i := range packets {
		packets[i].Node = o.node
	}
	return packets
}

func (r *room) snapshot() []packet {
	parts := cut(r.ownEntries(), nil)
	if len(parts) == 0 {
		parts = make([]packet, 1)
	}
	for i := range parts {
		parts[i].Version, parts[i].Part, parts[i].Parts = r.out.version, i+1, len(parts)
	}
	return parts
}

// cut spreads joins and leaves over packets that every broker takes.
func cut(join []*Entry, leave []string) (packets []packet) {
	const syntax, longestEscape = len(`{"ref":"","key":"","info":},`), len(`\u0000`)
	space := 0
	withSpace := func(size int) *packet {
		if size > space {
			packets, space = append(packets, packet{}), maxPacket
		}
		space -= size
		return &packets[len(packets)-1]
	}
	for _, e := range join {
		p := withSpace(syntax + len(e.Ref) + longestEscape*len(e.Key) + len(e.Info))
		p.Join = append(p.Join, e)
	}
	for _, ref := range leave {
		p := withSpace(len(`"",`) + len(ref))
		p.Leave = append(p.Leave, ref)
	}
	return packets
}
