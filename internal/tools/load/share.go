package load

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/pollmux/pollmux/internal/tools/load/child"
)

// A Team's first question to a process is its share, as JSON. These follow.
const (
	askStatus = "status"
	askStart  = "start"
	askStop   = "stop" // dialing or sending
	askClose  = "close"
)

// share is one process's part of a Team's work.
type share struct {
	Target   Target
	Plan     Plan
	Routes   RoomRoutes
	Insecure bool
}

// shareStatus answers each question.
type shareStatus struct {
	Open        int
	Ready, Done bool
	Failure     string
	CPU         time.Duration

	// What has happened since the last answer, once the run has started.
	Counts                           Result
	FirstWrong, FirstDrop, FirstPush string
	Latency                          []byte
}

// sharer is the state of a process that works for a Team.
type sharer struct {
	ctx     context.Context
	stop    context.CancelFunc
	start   chan struct{}
	started bool
	running sync.WaitGroup

	mu     sync.Mutex // guards the rest
	status shareStatus
	fleet  *Fleet
	rest   Result // what Run returned
}

// ServeShare is all that a process of a Team does. It returns when its parent is gone.
func ServeShare() error {
	s := &sharer{start: make(chan struct{})}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return child.Serve("", s.answer)
}

func (s *sharer) answer(question string) (any, error) {
	switch question {
	case askStatus:
	case askStart:
		s.started = true
		close(s.start)
	case askStop:
		s.stop()
	case askClose:
		s.stop()
		if s.running.Wait(); s.fleet != nil {
			s.fleet.Close()
		}
	default:
		var work share
		if err := json.Unmarshal([]byte(question), &work); err != nil {
			return nil, err
		}
		s.running.Go(func() { s.run(work) })
	}
	return s.report()
}

func (s *sharer) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *sharer) run(work share) {
	work.Target.TLS = &tls.Config{InsecureSkipVerify: work.Insecure}
	work.Target.Progress = func(open int) { s.update(func() { s.status.Open = open }) }
	work.Plan.Dialect = work.Routes
	work.Plan.ready = func() <-chan struct{} {
		s.update(func() { s.status.Ready = true })
		return s.start
	}
	var result Result
	fleet, err := Dial(s.ctx, work.Target)
	if err == nil {
		s.update(func() { s.fleet = fleet })
		result, err = fleet.Run(s.ctx, work.Plan)
	}
	s.update(func() { s.rest, s.status.Done, s.status.Failure = result, true, errorText(err) })
}

func (s *sharer) report() (status shareStatus, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	status, status.CPU = s.status, child.ReadCPU()
	if !s.started {
		return status, nil
	}
	counts, window := s.rest, newHistogram()
	if s.rest = (Result{}); counts.latency != nil {
		window = counts.latency
	}
	if s.fleet != nil {
		s.fleet.collect(&counts, window)
	}
	status.Counts, status.FirstPush = counts, counts.firstPush
	status.FirstWrong, status.FirstDrop = errorText(counts.firstWrong), errorText(counts.firstDrop)
	status.Latency, err = window.Encode(hdrhistogram.V2CompressedEncodingCookieBase)
	return status, err
}

// tally returns what the status has added.
func (s shareStatus) tally() (t tally, err error) {
	c := s.Counts
	t = tally{
		elapsed: c.Elapsed, lost: c.Lost, wrong: c.Wrong, dropped: c.Dropped, repeated: c.Repeated, missed: c.Missed,
		reconnects: c.Reconnects, unsent: c.Unsent, pings: c.Pings, compressed: c.Compressed, pushes: c.Pushes,
		firstWrong: textError(s.FirstWrong), firstDrop: textError(s.FirstDrop), firstPush: s.FirstPush,
	}
	t.latency, err = hdrhistogram.Decode(s.Latency)
	return t, err
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func textError(text string) error {
	if text == "" {
		return nil
	}
	return errors.New(text)
}
