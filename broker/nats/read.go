package nats

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker"
)

// The leader gives one entry for each request, so a long range of sequence
// numbers is read in several parts at once.
const (
	mostParts    = 8
	shortestPart = 16
)

// All rooms share the stream's numbers, so how many of them hold some entries is
// not known. A read tries as many as it wants entries, and then ever wider spans.
const widening = 4

// storedMessage is an entry as STREAM.MSG.GET gives it.
type storedMessage struct {
	Seq    uint64    `json:"seq"`
	Header []byte    `json:"hdrs"`
	Data   []byte    `json:"data"`
	Time   time.Time `json:"time"`
	tag    uint64
}

// position is zero for a nil message.
func (m *storedMessage) position() broker.Position {
	if m == nil {
		return broker.Position{}
	}
	return broker.Position{Seq: m.Seq, Tag: m.tag}
}

// reader is one Read of one room's log.
type reader struct {
	link    *link
	ctx     context.Context
	subject string
}

func (l *link) Read(ctx context.Context, room string, from broker.Position, limit int, keep broker.Retention) (entries [][]byte, head broker.Position, found bool, err error) {
	r := reader{l, ctx, l.subjects.log().of(room)}
	var stored []*storedMessage // the first only gives the position of the second's predecessor
	err = l.withStream(ctx, keep, func() error {
		newest, err := r.freshHead(keep.TTL)
		if err != nil {
			return err
		}
		switch head = newest.position(); {
		case from == head, from == broker.Position{} && limit <= 0:
			stored = []*storedMessage{newest}
		case from == broker.Position{}:
			stored, err = r.newest(newest, limit)
		case from.Seq < head.Seq:
			stored, err = r.after(from, head.Seq, limit)
		}
		return err
	})
	if err != nil {
		return nil, broker.Position{}, false, err
	}
	for i := 1; i < len(stored); i++ {
		entries = append(entries, broker.Entry(stored[i].Data, stored[i].position(), stored[i-1].position()))
	}
	return entries, head, len(stored) > 0, nil
}

// freshHead returns the newest entry. It first adds a mark if there is none, or if
// the entry would not outlive ttl. Of several nodes that try, one succeeds.
func (r reader) freshHead(ttl time.Duration) (*storedMessage, error) {
	for marked := false; ; marked = true {
		head, err := r.get(query{Last: r.subject})
		if err != nil || head != nil && (marked || time.Since(head.Time) < ttl) {
			return head, err
		}
		_, err = r.link.request(r.ctx, nil, newMark(r.subject, head.position().Seq))
		if err != nil && !hasCode(err, codeWrongLastSequence) && !hasCode(err, codeLastSequencePending) {
			return nil, err
		}
	}
}

// after returns the entry at from and up to limit more, or nothing if from is gone.
func (r reader) after(from broker.Position, head uint64, limit int) ([]*storedMessage, error) {
	if first, err := r.next(from.Seq); err != nil || first.position() != from {
		return nil, err
	}
	var stored []*storedMessage
	for low, span := from.Seq, uint64(max(limit, 0)); low < head && len(stored) < limit; span *= widening {
		span = min(span, head-low)
		more, err := r.between(low, low+span, func(part []*storedMessage) ([]*storedMessage, bool) {
			return part, len(stored)+len(part) < limit
		})
		if err != nil {
			return nil, err
		}
		stored, low = append(stored, more...), low+span
	}
	// Trimming may have overtaken the reading. It takes the oldest first.
	first, err := r.next(from.Seq)
	if err != nil || first.position() != from {
		return nil, err
	}
	return slices.Insert(stored[:min(len(stored), max(limit, 0))], 0, first), nil
}

// newest returns up to limit entries that end at head, and the one before them.
func (r reader) newest(head *storedMessage, limit int) ([]*storedMessage, error) {
	last := func(stored []*storedMessage) []*storedMessage { return stored[max(len(stored)-1-limit, 0):] }
	oldest, err := r.next(1)
	if err != nil || oldest == nil || oldest.Seq >= head.Seq {
		return []*storedMessage{head}, err
	}
	var stored []*storedMessage
	for high, span := head.Seq-1, uint64(limit); high >= oldest.Seq && len(stored) < limit; span *= widening {
		span = min(span, high-oldest.Seq+1)
		more, err := r.between(high-span, high, func(part []*storedMessage) ([]*storedMessage, bool) {
			return last(part), true
		})
		if err != nil {
			return nil, err
		}
		stored, high = append(more, stored...), high-span
	}
	// Trimming may have left holes, but only before what is the oldest now.
	if oldest, err = r.next(1); err != nil {
		return nil, err
	}
	stored = slices.DeleteFunc(stored, func(m *storedMessage) bool { return oldest == nil || m.Seq < oldest.Seq })
	return last(append(stored, head)), nil
}

// between reads the entries with numbers above low and up to high. After each
// entry, step says what to keep of its part so far, and whether to go on with it.
func (r reader) between(low, high uint64, step func(part []*storedMessage) (kept []*storedMessage, more bool)) ([]*storedMessage, error) {
	length := max((high-low)/mostParts+1, shortestPart)
	var parts [mostParts][]*storedMessage
	var failures [mostParts]error
	var reading sync.WaitGroup
	for i := 0; low < high; i, low = i+1, low+length {
		seq, end := low, min(low+length, high)
		reading.Go(func() {
			for more := true; more && seq < end; {
				m, err := r.next(seq + 1)
				if failures[i] = err; m == nil || m.Seq > end {
					return
				}
				seq = m.Seq
				parts[i], more = step(append(parts[i], m))
			}
		})
	}
	reading.Wait()
	return slices.Concat(parts[:]...), cmp.Or(failures[:]...)
}

type query struct {
	Seq  uint64 `json:"seq,omitempty"`
	Next string `json:"next_by_subj,omitempty"`
	Last string `json:"last_by_subj,omitempty"`
}

// next returns the first entry with a number of at least seq, or nil.
func (r reader) next(seq uint64) (*storedMessage, error) {
	return r.get(query{Seq: max(seq, 1), Next: r.subject})
}

func (r reader) get(q query) (*storedMessage, error) {
	answer, err := r.link.callAPI(r.ctx, "MSG.GET", q)
	if hasCode(err, codeNoMessage) {
		return nil, nil
	}
	m := answer.Message
	if err != nil || m == nil {
		return nil, err
	}
	header, _ := natsgo.DecodeHeadersMsg(m.Header) // without headers there is no tag
	if m.tag = tagOf(header); m.tag == 0 {
		return nil, fmt.Errorf("message %d on %s is not an entry of version %s: upgrade this node, or purge the subject", m.Seq, r.subject, layoutVersion)
	}
	return m, nil
}
