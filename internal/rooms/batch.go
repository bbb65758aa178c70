package rooms

import (
	"cmp"
	"slices"
	"sync"
)

// batch is the scratch space for catching one member up.
type batch struct {
	due      []dueFrame
	unsorted bool
	joined   []byte
}

type dueFrame struct {
	number uint64
	*frame
}

var batches = sync.Pool{New: func() any { return new(batch) }}

// gather collects the frames past the member's cursor. The caller holds the
// member's lock and the lane's.
func (b *batch) gather(m *member) {
	cursor := m.cursor.Load()
	for s := range m.seats() {
		fresh := s.shard.after(cursor)
		b.unsorted = b.unsorted || len(b.due) > 0 && len(fresh) > 0
		for _, p := range fresh {
			frames := p.frames
			if p.except == m {
				frames = p.instead
			}
			if f := cmp.Or(frames.find(s.format), frames.find(s.former)); f != nil && (!f.Event || s.roles&p.eventsFor != 0) {
				b.due = append(b.due, dueFrame{p.number, f})
			}
		}
	}
}

// add puts a frame behind those gathered, unless it is missing.
func (b *batch) add(f *frame) {
	if b.sort(); f.Bytes != nil {
		b.due = append(b.due, dueFrame{frame: f})
	}
}

func (b *batch) sort() {
	if b.unsorted {
		slices.SortFunc(b.due, func(x, y dueFrame) int { return cmp.Compare(x.number, y.number) })
		b.unsorted = false
	}
}

// write offers the frames in order and empties the batch. It joins frames up
// to limit bytes, so a large one is never copied.
func (b *batch) write(conn Conn, limit int) {
	b.sort()
	for rest := b.due; len(rest) > 0; {
		frames, payloadBytes, count := rest[0].Bytes, int(rest[0].PayloadBytes), 1
		for ; count < len(rest) && len(frames)+len(rest[count].Bytes) <= limit; count++ {
			if count == 1 {
				b.joined = append(b.joined[:0], frames...)
			}
			b.joined = append(b.joined, rest[count].Bytes...)
			frames = b.joined
			payloadBytes += int(rest[count].PayloadBytes)
		}
		conn.Offer(frames, count, payloadBytes)
		rest = rest[count:]
	}
	clear(b.due)
	b.due = b.due[:0]
}
