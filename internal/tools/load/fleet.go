// Package load is the WebSocket load generator under cmd/loadtest and the
// benchmarks.
//
// [Dial] opens a [Fleet] of connections and [Fleet.Run] drives a [Plan] over
// them, checking every reply. To cost less than the server it measures, it
// serves many connections from one event loop, masks each kind of frame once
// and patches only a short stamp into every copy.
package load

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	parallelDials  = 128
	defaultTimeout = 10 * time.Second
)

// Target says where to connect, and how. URLs, header values and set-up messages
// may hold the Placeholder.
type Target struct {
	// Events makes each connection but the first a stream of Server-Sent Events from the
	// same URL. That suits the plans Broadcast, whose publisher is the first, and Idle.
	Events bool
	// SocketIO makes each connection a client of that protocol, for the plans with its name.
	SocketIO bool
	URL      string
	// Also has the URLs of further nodes. Connections go to each in turn.
	Also   []string
	Conns  int
	Before int         // connections that other fleets have, and that come first in the numbering
	Header http.Header // added to each handshake
	TLS    *tls.Config `json:"-"` // for wss; nil verifies against the system's roots
	Setup  []Setup

	// Deflate requires permessage-deflate without context takeover.
	Deflate bool
	// Loops is the number of event loops that share the connections; 0 means 1.
	Loops int
	// Timeout bounds each handshake, and the silence after which outstanding
	// replies count as lost; 0 means 10 s.
	Timeout time.Duration
	// Progress, if set, is told how many connections are open, one call at a time.
	Progress func(open int) `json:"-"`
}

// Fleet is a set of open connections. They are read only during Run and Close.
// Its methods must not be called concurrently.
type Fleet struct {
	loops   []*loop
	size    int
	dialers *dialers
}

// Dial opens the target's connections and fails if any is refused. If ctx ends
// first, it returns those that are open by then.
func Dial(ctx context.Context, target Target) (*Fleet, error) {
	return dial(ctx, target, newPoller)
}

func dial(ctx context.Context, target Target, newPoller func() (poller, error)) (*Fleet, error) {
	if target.Timeout == 0 {
		target.Timeout = defaultTimeout
	}
	d, err := newDialers(target)
	if err != nil {
		return nil, err
	}
	if err := checkDescriptors(target.Conns); err != nil {
		return nil, err
	}
	fleet := &Fleet{dialers: d}
	for range max(1, min(target.Loops, target.Conns)) {
		p, err := newPoller()
		if err != nil {
			fleet.Close()
			return nil, err
		}
		fleet.loops = append(fleet.loops, newLoop(p, target.Timeout))
	}
	conns, err := openAll(ctx, d)
	for _, c := range conns {
		if err == nil {
			err = fleet.loops[fleet.size%len(fleet.loops)].adopt(c)
			fleet.size++
		}
		if err != nil {
			c.wire.Close()
		}
	}
	if err != nil {
		fleet.Close()
		return nil, err
	}
	return fleet, nil
}

// openAll returns the connections that it opened, by id, also beside an error.
func openAll(parent context.Context, d *dialers) ([]*conn, error) {
	ctx, cancel := context.WithCancel(parent)
	defer cancel()
	var (
		next    atomic.Int64
		mu      sync.Mutex // guards conns and failure
		conns   []*conn
		failure error
	)
	openNext := func() bool {
		index := int(next.Add(1)) - 1
		if index >= d.Conns || ctx.Err() != nil {
			return false
		}
		c, err := d.open(ctx, index, d.firstNode(index))
		mu.Lock()
		defer mu.Unlock()
		if err != nil {
			if ctx.Err() == nil {
				failure = fmt.Errorf("connection %d of %d: %w", d.Before+index+1, d.Before+d.Conns, err)
				cancel()
			}
			return false
		}
		conns = append(conns, c)
		if d.Progress != nil {
			d.Progress(len(conns))
		}
		return true
	}
	// The first goes alone, so that a wrong address or header costs one attempt.
	if openNext() {
		var dialing sync.WaitGroup
		for range parallelDials {
			dialing.Go(func() {
				for openNext() {
				}
			})
		}
		dialing.Wait()
	}
	slices.SortFunc(conns, func(a, b *conn) int { return cmp.Compare(a.id, b.id) })
	return conns, failure
}

// Len returns the number of connections that Dial opened.
func (f *Fleet) Len() int { return f.size }

// Run sends for the plan's duration or until ctx ends, then waits for the
// outstanding replies. The error is for a plan that cannot run; what the server
// does wrong is in the result.
func (f *Fleet) Run(ctx context.Context, plan Plan) (Result, error) {
	if err := plan.Validate(); err != nil {
		return Result{}, err
	}
	if (plan.Broadcasts() || plan.follows()) && len(f.loops) > 1 {
		return Result{}, errors.New("a room runs on one loop")
	}
	if f.size == 0 || ctx.Err() != nil {
		return Result{}, nil
	}
	if plan.follows() {
		return f.follow(ctx, plan)
	}
	script, err := plan.script(f.dialers.Before, f.dialers.Conns, f.dialers.Deflate)
	if err != nil {
		return Result{}, err
	}
	if plan.Broadcasts() {
		if err := awaitMembers(ctx, f.loops[0], script); err != nil {
			return Result{}, err
		}
	}

	f.awaitStart(ctx, plan, silence{})
	start := time.Now()
	var running sync.WaitGroup
	for _, l := range f.loops {
		share := plan.Rate * float64(len(l.conns)) / float64(f.size)
		running.Go(func() { l.run(ctx, start, plan.traffic(l, script), plan.schedule(share)) })
	}
	done := make(chan struct{})
	go func() {
		running.Wait()
		close(done)
	}()
	return record(f.collect, start, plan, done), nil
}

// awaitStart keeps the connections served until the other fleets of a Team are ready.
func (f *Fleet) awaitStart(ctx context.Context, plan Plan, meanwhile traffic) {
	if plan.ready == nil {
		return
	}
	start := plan.ready()
	var waiting sync.WaitGroup
	for _, l := range f.loops {
		waiting.Go(func() {
			l.enter(time.Now(), meanwhile)
			defer l.mu.Unlock()
			for ctx.Err() == nil {
				select {
				case <-start:
					return
				default:
					l.turn(longestWait)
				}
			}
		})
	}
	waiting.Wait()
}

// Close sends a close frame on each connection, gives the server a moment to
// answer, and releases everything.
func (f *Fleet) Close() {
	var closing sync.WaitGroup
	for _, l := range f.loops {
		closing.Go(l.close)
	}
	closing.Wait()
	f.loops = nil
}
