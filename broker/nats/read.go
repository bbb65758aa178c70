package nats

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker"
)

// What is on its way at once starts at the first of these and doubles up to the
// second, so that a slow connection has brought something when time runs out.
const (
	firstWindow   = 128 << 10
	largestWindow = 4 << 20
)

// All rooms share the stream's numbers, so how many of them hold some entries is
// not known. A read backwards tries as many as it wants entries, and then ever wider spans.
const widening = 4

// storedMessage is an entry. STREAM.MSG.GET gives the exported fields.
type storedMessage struct {
	Seq    uint64    `json:"seq"`
	Header []byte    `json:"hdrs"`
	Data   []byte    `json:"data"`
	Time   time.Time `json:"time"`
	tag    uint64
	first  bool // it is the mark that its log began with
}

// position is zero for a nil message.
func (m *storedMessage) position() broker.Position {
	if m == nil {
		return broker.Position{}
	}
	return broker.Position{Seq: m.Seq, Tag: m.tag}
}

func (m *storedMessage) readHeader(subject string, header natsgo.Header) error {
	m.tag, m.first = tagOf(header), header.Get(natsgo.ExpectedLastSubjSeqHdr) == "0"
	if m.tag == 0 {
		return fmt.Errorf("message %d on %s is not an entry of version %s: upgrade this node, or purge the subject", m.Seq, subject, layoutVersion)
	}
	return nil
}

// run is entries that follow each other in a log.
type run []*storedMessage

func (r run) last() *storedMessage { return r[len(r)-1] }

func (r run) bytes() (sum int) {
	for _, m := range r {
		sum += len(m.Data)
	}
	return sum
}

// query asks JetStream for one entry, or in a direct get for a batch.
type query struct {
	Seq      uint64 `json:"seq,omitempty"`
	Next     string `json:"next_by_subj,omitempty"`
	Last     string `json:"last_by_subj,omitempty"`
	Batch    int    `json:"batch,omitempty"`
	MaxBytes int    `json:"max_bytes,omitempty"`
}

// source is a way to get one log's entries: in batches (direct.go), or one for each
// request (leader.go).
type source interface {
	// head returns the newest entry, or nil. The caller has seen entry number seen.
	head(seen uint64) (*storedMessage, error)
	// next returns the first entry with a number of at least seq, which is not past the head.
	next(seq uint64) (*storedMessage, error)
	// scan returns a run from next(low) on. It stops at the entry numbered high, or
	// earlier at about count entries or bytes, but not before the second entry.
	scan(low, high uint64, count, bytes int) (run, error)
}

// reader is one read of one room's log.
type reader struct {
	source
	link    *link
	ctx     context.Context
	subject string
	ttl     time.Duration

	from            broker.Position
	limit, maxBytes int
	stopAt          time.Time // zero if the read may not stop short
	received        int       // bytes
	largest         int       // of the entries so far
}

func (l *link) Read(ctx context.Context, room string, from broker.Position, limit int, keep broker.Retention) (entries [][]byte, head broker.Position, found bool, err error) {
	page, err := l.readPage(ctx, room, from, keep, reader{limit: limit, maxBytes: math.MaxInt})
	return page.Entries, page.Head, page.Found, err
}

func (l *link) ReadPage(ctx context.Context, room string, from broker.Position, limit, maxBytes int, keep broker.Retention) (broker.Page, error) {
	r := reader{limit: limit, maxBytes: maxBytes}
	if deadline, ok := ctx.Deadline(); ok {
		r.stopAt = time.Now().Add(time.Until(deadline) / 5 * 2) // the last window takes as long as all before it
	}
	return l.readPage(ctx, room, from, keep, r)
}

func (l *link) readPage(ctx context.Context, room string, from broker.Position, keep broker.Retention, r reader) (page broker.Page, err error) {
	var stored run // the first only gives the position of the second's predecessor
	r.from, r.limit = from, min(max(r.limit, 0), math.MaxInt/4)
	err = l.read(ctx, room, keep, &r, func() error {
		head, err := r.freshHead(from.Seq)
		if err != nil {
			return err
		}
		switch page.Head = head.position(); {
		case from == page.Head, from == broker.Position{} && r.limit == 0:
			stored = run{head}
		case from == broker.Position{}:
			stored, page.Cut, err = r.newest(head)
		case from.Seq < head.Seq:
			stored, page.Cut, err = r.after(from, head.Seq)
		}
		return err
	})
	if err != nil {
		return broker.Page{}, err
	}
	for i := 1; i < len(stored); i++ {
		page.Entries = append(page.Entries, broker.Entry(stored[i].Data, stored[i].position(), stored[i-1].position()))
	}
	page.Found = len(stored) > 0
	return page, nil
}

func (l *link) Start(ctx context.Context, room string, keep broker.Retention) (start broker.Position, err error) {
	var r reader
	err = l.read(ctx, room, keep, &r, func() error {
		if _, err := r.freshHead(0); err != nil {
			return err
		}
		oldest, err := r.next(1)
		if oldest != nil && oldest.first {
			start = oldest.position()
		}
		return err
	})
	return start, err
}

// read runs use with the best source that works.
func (l *link) read(ctx context.Context, room string, keep broker.Retention, r *reader, use func() error) error {
	r.link, r.ctx, r.subject, r.ttl = l, ctx, l.subjects.log().of(room), keep.TTL
	return l.reads.use(ctx, func() error {
		return l.withStream(ctx, keep, func(s *streamState) error {
			if s.batches && l.direct.allowed() {
				r.source = directSource{r}
				if err := use(); !errors.Is(err, errAskLeader) {
					return err
				}
			}
			r.source = leaderSource{r}
			return use()
		})
	})
}

// freshHead returns the newest entry. It first adds a mark if there is none, or if
// the entry would not outlive ttl. Of several nodes that try, one succeeds.
func (r *reader) freshHead(seen uint64) (*storedMessage, error) {
	for marked := false; ; marked = true {
		head, err := r.head(seen)
		if err != nil {
			return nil, err
		}
		if head != nil && (marked || time.Since(head.Time) < r.ttl) {
			r.note(run{head})
			return head, nil
		}
		_, err = r.link.call(r.ctx, &request{msg: newMark(r.subject, head.position().Seq)})
		if err != nil && !hasCode(err, codeWrongLastSequence) && !hasCode(err, codeLastSequencePending) {
			return nil, err
		}
	}
}

func (r *reader) note(got run) {
	for _, m := range got {
		r.received, r.largest = r.received+len(m.Data), max(r.largest, len(m.Data))
	}
}

func (r *reader) window() int { return min(max(r.received, firstWindow), largestWindow) }

func (r *reader) late() bool { return !r.stopAt.IsZero() && time.Now().After(r.stopAt) }

// mustStop says whether a read that has stored stops short.
func (r *reader) mustStop(stored run) bool {
	return len(stored) > 1 && (stored[1:].bytes() >= r.maxBytes || r.late())
}

// after returns the entry at from and up to limit more, or nothing if from is gone.
func (r *reader) after(from broker.Position, head uint64) (stored run, cut bool, err error) {
	if r.limit == 0 {
		first, err := r.next(from.Seq)
		if err != nil || first.position() != from {
			return nil, false, err
		}
		return run{first}, false, nil
	}
	for bytes := 0; len(stored) <= r.limit && from.Seq < head; {
		if r.mustStop(stored) {
			return stored, true, nil
		}
		more, err := r.scan(from.Seq, head, r.limit+2-max(len(stored), 1), r.maxBytes-bytes)
		if err != nil || len(more) == 0 || more[0].position() != from {
			return nil, false, err
		}
		if len(stored) == 0 {
			stored = more[:1:1]
		}
		for _, m := range more[1:] {
			if len(stored) <= r.limit && (len(stored) == 1 || bytes < r.maxBytes) {
				stored, bytes, from = append(stored, m), bytes+len(m.Data), m.position()
			}
		}
	}
	return stored, false, nil
}

// newest returns up to limit entries that end at head, and the one before them.
func (r *reader) newest(head *storedMessage) (stored run, cut bool, err error) {
	oldest, err := r.next(1)
	if stored = (run{head}); err != nil || oldest == nil {
		return stored, false, err
	}
	// No entry between edge and stored[0] is unread.
	edge, span := head.Seq, uint64(min(r.limit, r.window()/(r.largest+1)+1))
	for len(stored) <= r.limit && edge > oldest.Seq && !cut {
		low, window := edge-min(span, edge-oldest.Seq), r.window()
		more, err := r.scan(low, stored[0].Seq, 2*(r.limit-len(stored))+3, window)
		switch {
		case err != nil:
			return nil, false, err
		case len(more) == 0 || more[0].Seq > stored[0].Seq: // trimming has taken all that is older
			edge = 0
		case more.last().Seq == stored[0].Seq:
			edge, stored = low, append(more[:len(more)-1], stored...)
			if more.bytes() < window/widening {
				span = min(span, edge) * widening
			}
		default: // the span holds too much
			if edge, err = r.endOfRun(more.last().Seq, edge); err != nil {
				return nil, false, err
			}
			span = max(min(span/2, uint64(len(more)-1)), 1)
		}
		cut = r.mustStop(stored)
	}
	cut = cut && len(stored) <= r.limit && edge > oldest.Seq
	stored = stored[max(len(stored)-1-r.limit, 0):]
	bytes := 0
	for i, m := range slices.Backward(stored) {
		if bytes += len(m.Data); i > 1 && bytes >= r.maxBytes {
			return stored[i-1:], true, nil
		}
	}
	return stored, cut, nil
}

// endOfRun returns the number after that of the last entry below edge. There is an entry at seq.
func (r *reader) endOfRun(seq, edge uint64) (uint64, error) {
	for seq+1 < edge {
		middle := seq + (edge-seq)/2
		m, err := r.next(middle)
		switch {
		case err != nil:
			return 0, err
		case m != nil && m.Seq < edge:
			seq = m.Seq
		default:
			edge = middle
		}
	}
	return seq + 1, nil
}

// stillStored drops the entries of got that are gone now. Trimming may have overtaken
// the reading and left holes, but it takes the oldest first.
func (r *reader) stillStored(got run) (run, error) {
	if len(got) < 2 {
		return got, nil
	}
	oldest, err := r.next(got[0].Seq)
	if err != nil || oldest == nil {
		return nil, err
	}
	if i := slices.IndexFunc(got, func(m *storedMessage) bool { return m.position() == oldest.position() }); i >= 0 {
		return got[i:], nil
	}
	return run{oldest}, nil
}
