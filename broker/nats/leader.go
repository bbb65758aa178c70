package nats

import (
	"cmp"
	"slices"
	"sync"

	natsgo "github.com/nats-io/nats.go"
)

const (
	mostParts    = 512 // that are read at once
	mostRequests = 8   // in turn, for one part
	partsGrowth  = 4   // parts for each entry that has been seen
)

// leaderSource asks the stream's leader with STREAM.MSG.GET. Every server has that,
// but it gives one entry for each request, in base64.
type leaderSource struct{ *reader }

func (s leaderSource) head(uint64) (*storedMessage, error) { return s.get(query{Last: s.subject}) }

func (s leaderSource) next(seq uint64) (*storedMessage, error) {
	return s.get(query{Seq: max(seq, 1), Next: s.subject})
}

func (s leaderSource) get(q query) (*storedMessage, error) {
	answer, err := s.link.callAPI(s.ctx, "STREAM.MSG.GET", q)
	if hasCode(err, codeNoMessage) {
		return nil, nil
	}
	m := answer.Message
	if err != nil || m == nil {
		return nil, err
	}
	header, _ := natsgo.DecodeHeadersMsg(m.Header) // without headers there is no tag
	return m, m.readHeader(s.subject, header)
}

func (s leaderSource) scan(low, high uint64, count, bytes int) (run, error) {
	first, err := s.next(low)
	if err != nil || first == nil {
		return nil, err
	}
	got := run{first}
	s.note(got)
	if low == s.from.Seq && first.position() != s.from {
		return got, nil // the read has failed to find its start
	}
	for got.last().Seq < high && (len(got) == 1 || len(got) < count && got[1:].bytes() < bytes && !s.late()) {
		parts := min(count-len(got), partsGrowth*len(got), min(s.window(), bytes)/(s.largest+1), mostParts)
		more, err := s.readParts(got.last().Seq, high, max(parts, 1), usualGap(got))
		if err != nil || len(more) == 0 {
			return nil, err
		}
		s.note(more)
		got = append(got, more...)
	}
	got, err = s.stillStored(got)
	return upTo(got, high), err
}

// upTo drops the entries past high, unless that leaves none.
func upTo(got run, high uint64) run {
	for len(got) > 1 && got.last().Seq > high {
		got = got[:len(got)-1]
	}
	return got
}

// usualGap is the median of the differences between the numbers of the latest entries.
func usualGap(got run) uint64 {
	if len(got) < 3 {
		return 1
	}
	var gaps []uint64
	for i := max(len(got)-2*mostRequests, 1); i < len(got); i++ {
		gaps = append(gaps, got[i].Seq-got[i-1].Seq)
	}
	slices.Sort(gaps)
	return gaps[(len(gaps)-1)/2]
}

// readParts reads the entries after low, in parts of length numbers each, all at once.
// The run ends with the first part that holds too many.
func (s leaderSource) readParts(low, high uint64, count int, length uint64) (got run, err error) {
	type part struct {
		end uint64
		got run // the last may be past end
		err error
	}
	parts := make([]part, min(uint64(count), (high-low-1)/length+1))
	var reading sync.WaitGroup
	for i := range parts {
		p, seq := &parts[i], low+uint64(i)*length
		p.end = min(seq+length, high)
		reading.Go(func() {
			for seq < p.end && len(p.got) < mostRequests {
				var m *storedMessage
				if m, p.err = s.next(seq + 1); p.err != nil || m == nil {
					return
				}
				p.got, seq = append(p.got, m), m.Seq
			}
		})
	}
	reading.Wait()
	for _, p := range parts {
		err = cmp.Or(err, p.err)
		for _, m := range p.got {
			if m.Seq > low {
				got, low = append(got, m), m.Seq
			}
		}
		if low < p.end {
			break
		}
	}
	return got, err
}
