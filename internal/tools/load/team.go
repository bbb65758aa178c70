package load

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/pollmux/pollmux/internal/tools/load/child"
)

const statusInterval = 100 * time.Millisecond

// Team is a fleet in several processes, for more connections than one may hold. Each
// has a share of the connections, of the rate and of the rooms. Where two share a
// room, each checks its own publishes, and counts the other's as pushes.
// Its methods must not be called concurrently.
type Team struct {
	members []*member
	plan    Plan
}

type member struct {
	process *child.Process
	status  shareStatus
	err     error // why it failed
}

// ProcessesFor returns how many processes it takes to hold that many connections.
func ProcessesFor(conns int) int {
	limit := descriptorLimit()
	if uint64(conns)+spareDescriptors <= limit || limit <= 2*spareDescriptors {
		return 1
	}
	// A connection has a second descriptor for a moment, when a loop adopts it.
	each := int(limit) - 2*spareDescriptors
	return (conns + each - 1) / each
}

// DialTeam starts the processes, which must call ServeShare, and waits until they are
// ready to run plan. If ctx ends first, the Team has those connections that are open.
func DialTeam(ctx context.Context, target Target, plan Plan, processes int, command func() *exec.Cmd) (*Team, error) {
	if plan.Broadcasts() {
		return nil, errors.New("a broadcast runs in one process")
	}
	t := &Team{plan: plan}
	for index := range processes {
		process, err := child.Start(command())
		if err != nil {
			t.Close()
			return nil, err
		}
		work, _ := json.Marshal(shareOf(target, plan, index, processes)) // it always encodes
		m := &member{process: process}
		m.ask(string(work))
		t.members = append(t.members, m)
	}
	for ctx.Err() == nil && !t.all(func(m *member) bool { return m.status.Ready }) {
		time.Sleep(statusInterval)
		if err := t.askAll(askStatus); err != nil {
			t.Close()
			return nil, err
		}
		if target.Progress != nil {
			target.Progress(t.Len())
		}
	}
	return t, nil
}

func shareOf(target Target, plan Plan, index, count int) share {
	part := func(total int) (first, size int) {
		first = total * index / count
		return first, total*(index+1)/count - first
	}
	s := share{Target: target, Plan: plan, Insecure: target.TLS != nil && target.TLS.InsecureSkipVerify}
	s.Routes, _ = plan.Dialect.(RoomRoutes)
	s.Target.Before, s.Target.Conns = part(target.Conns)
	s.Target.Loops = max(target.Loops/count, 1)
	s.Plan.Rate = plan.Rate * float64(s.Target.Conns) / float64(target.Conns)
	if plan.Rooms > 0 {
		s.Plan.RoomsBefore, s.Plan.Rooms = part(plan.Rooms)
		s.Plan.Rooms = max(s.Plan.Rooms, 1)
	}
	if plan.Rate > 0 { // so that the processes do not all write at the same moments
		s.Plan.Delay = time.Duration(float64(time.Second) * float64(index*plan.depth()) / plan.Rate)
	}
	return s
}

func (m *member) ask(question string) {
	if m.err != nil {
		return
	}
	var status shareStatus
	if err := m.process.Ask(question, &status); err != nil {
		m.err = fmt.Errorf("a process of the load failed: %w", errors.Unwrap(err))
	} else {
		m.status, m.err = status, textError(status.Failure)
	}
}

// askAll returns the first failure so far.
func (t *Team) askAll(question string) (err error) {
	var asking sync.WaitGroup
	for _, m := range t.members {
		asking.Go(func() { m.ask(question) })
	}
	asking.Wait()
	for _, m := range t.members {
		err = cmp.Or(err, m.err)
	}
	return err
}

func (t *Team) all(holds func(*member) bool) bool {
	for _, m := range t.members {
		if !holds(m) {
			return false
		}
	}
	return true
}

// Len returns the number of connections that were opened.
func (t *Team) Len() (open int) {
	for _, m := range t.members {
		open += m.status.Open
	}
	return open
}

// CPU returns the time that the processes have used.
func (t *Team) CPU() (used time.Duration) {
	for _, m := range t.members {
		used += m.status.CPU
	}
	return used
}

// Run is Fleet.Run for the Team's plan, and may be called once.
func (t *Team) Run(ctx context.Context) (Result, error) {
	if ctx.Err() != nil {
		return Result{}, nil
	}
	var (
		mu      sync.Mutex // guards pending
		pending = Result{latency: newHistogram()}
		failure error
		done    = make(chan struct{})
	)
	go func() {
		defer close(done)
		for question := askStart; ; time.Sleep(statusInterval) {
			if failure = t.askAll(question); failure != nil {
				return
			}
			mu.Lock()
			failure = t.addTo(&pending)
			mu.Unlock()
			if failure != nil || t.all(func(m *member) bool { return m.status.Done }) {
				return
			}
			if question = askStatus; ctx.Err() != nil {
				question = askStop
			}
		}
	}()
	// Only the latencies are passed on by the sample. The counts so far replace the last.
	result := record(func(r *Result, window *hdrhistogram.Histogram) {
		mu.Lock()
		defer mu.Unlock()
		window.Merge(pending.latency)
		pending.latency.Reset()
		latency, samples := r.latency, r.Samples
		*r = pending
		r.latency, r.Samples = latency, samples
	}, time.Now(), t.plan, done)
	return result, failure
}

func (t *Team) addTo(r *Result) error {
	for _, m := range t.members {
		added, err := m.status.tally()
		if err != nil {
			return err
		}
		r.add(added, r.latency)
	}
	return nil
}

// Close closes the connections, and ends the processes.
func (t *Team) Close() {
	_ = t.askAll(askClose) // a process that has failed is ended all the same
	for _, m := range t.members {
		m.process.Stop()
	}
}
