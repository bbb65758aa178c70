package nats

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	natsgo "github.com/nats-io/nats.go"
)

const (
	headerPending = "Nats-Num-Pending" // on each message of a batch

	// A replica that is behind is asked again after pauses from the first of these to the second.
	firstReplicaPause = 5 * time.Millisecond
	lastReplicaPause  = 160 * time.Millisecond

	forbiddenTime = time.Minute // until direct gets are tried again
	largestBatch  = 1 << 16
)

var errAskLeader = errors.New("direct gets do not work now")

// directPermission remembers that the user may not make direct gets.
type directPermission struct{ refusedAt atomic.Pointer[time.Time] }

func (p *directPermission) allowed() bool {
	at := p.refusedAt.Load()
	return at == nil || time.Since(*at) > forbiddenTime
}

// directSource uses direct gets, which give many entries for a request, as they
// were stored. Any replica may answer one, and may be behind the leader.
type directSource struct{ *reader }

// head offers a first mark, whose refusal has the number of the leader's newest entry.
// While the leader replicates an entry of this log it has none, and the log's
// subscribers are about to hear of a newer head anyway.
func (s directSource) head(seen uint64) (*storedMessage, error) {
	var ack response
	var refusal error
	var offering sync.WaitGroup
	offering.Go(func() { ack, refusal = s.link.call(s.ctx, &request{msg: newMark(s.subject, 0)}) })
	got, err := s.get(query{Last: s.subject})
	offering.Wait()

	switch refused, _ := errors.AsType[*apiError](refusal); {
	case refusal == nil:
		seen = ack.Seq
	case refused == nil:
		return nil, refusal
	case refused.Code == codeWrongLastSequence:
		_, text, _ := strings.Cut(refused.Description, ": ")
		if newest, err := strconv.ParseUint(text, 10, 64); err == nil {
			seen = newest
		}
	}
	current := func(got run) bool { return got[0].Seq >= seen }
	if err == nil && (len(got) == 0 || !current(got)) {
		got, err = s.getCurrent(query{Last: s.subject}, current)
	}
	if err != nil {
		return nil, err
	}
	return got[0], nil
}

func (s directSource) next(seq uint64) (*storedMessage, error) {
	got, err := s.getCurrent(query{Seq: max(seq, 1), Next: s.subject}, func(run) bool { return true })
	if err != nil {
		return nil, err
	}
	return got[0], nil
}

func (s directSource) scan(low, high uint64, count, bytes int) (run, error) {
	q := query{Seq: max(low, 1), Next: s.subject, MaxBytes: min(bytes, s.window()) + s.largest + messageOverhead}
	q.Batch = int(min(uint64(max(count, 2)), high-low+1, largestBatch))
	enough := func(got run) bool { return len(got) > 1 || got[0].Seq >= high }
	got, err := s.getCurrent(q, func(got run) bool { return enough(got) || got.bytes()+messageOverhead >= q.MaxBytes })
	if err == nil && !enough(got) { // the first entry has filled the batch
		q.MaxBytes += got.bytes()
		got, err = s.getCurrent(q, enough)
	}
	if err != nil {
		return nil, err
	}
	s.note(got)
	if time.Since(got[0].Time) > s.ttl { // a batch holds off trimming, but not expiry
		got, err = s.stillStored(got)
	}
	return upTo(got, high), err
}

// getCurrent asks until it gets entries, from a replica that is current enough.
func (s directSource) getCurrent(q query, current func(run) bool) (run, error) {
	for wait := firstReplicaPause; ; wait *= 2 {
		if got, err := s.get(q); err != nil || len(got) > 0 && current(got) {
			return got, err
		}
		if wait > lastReplicaPause {
			return nil, errAskLeader
		}
		if err := pause(s.ctx, wait); err != nil {
			return nil, err
		}
	}
}

func (s directSource) get(q query) (got run, err error) {
	msg := s.link.apiMessage("DIRECT.GET", q)
	replies, err := s.link.ask(s.ctx, &request{msg: msg, batch: q.Batch > 0})
	switch {
	case errors.Is(err, natsgo.ErrNoResponders):
		return nil, errAskLeader
	case errors.Is(err, natsgo.ErrPermissionViolation):
		if _, denied := deniedSubject(err, "Publish to "); denied {
			if s.link.direct.refusedAt.Swap(new(time.Now())) == nil {
				s.link.report(fmt.Errorf("history is read more slowly until the user may publish to %s", msg.Subject))
			}
			return nil, errAskLeader
		}
	}
	for _, reply := range replies {
		switch status := reply.Header.Get(headerStatus); {
		case status == statusEndOfBatch, status == statusNotFound:
			return got, nil
		case status != "":
			return nil, errAskLeader
		case number(reply.Header, natsgo.JSLastSequence) != got.lastSeq(): // a reply was lost on its way
			return got, nil
		}
		m := &storedMessage{Seq: number(reply.Header, natsgo.JSSequence), Data: reply.Data}
		m.Time, _ = time.Parse(time.RFC3339Nano, reply.Header.Get(natsgo.JSTimeStamp)) // a zero time only costs a mark
		if err := m.readHeader(s.subject, reply.Header); err != nil {
			return nil, err
		}
		got = append(got, m)
	}
	return got, err
}

func (r run) lastSeq() uint64 {
	if len(r) == 0 {
		return 0
	}
	return r.last().Seq
}
